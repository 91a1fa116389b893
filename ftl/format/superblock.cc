#include "ftl/format/superblock.h"

#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <optional>
#include <tuple>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/format/coding.h"

namespace alphafs {
namespace {

constexpr absl::string_view kSuperblockMagic("alphafs\0", 8);
constexpr size_t kSuperblockChecksumOffset = kBlockSize - 8;

uint64_t Checksum(absl::string_view block) {
  return XXH3_64bits(block.data(), kSuperblockChecksumOffset);
}

absl::StatusOr<Superblock> ReadCopy(Device& device, uint64_t offset) {
  if (offset + kBlockSize > device.size()) return DecodeSuperblock({});
  const Buffer block(kBlockSize);
  RETURN_IF_ERROR(device.Read(offset, block.span()));
  return DecodeSuperblock(block.view());
}

bool Supersedes(const absl::StatusOr<Superblock>& copy, const absl::StatusOr<Superblock>& other) {
  if (!copy.ok() || !other.ok()) return copy.ok();
  const auto rank = [](const Superblock& one) {
    return std::tuple(one.version(), one.checkpoint, one.geometry.size);
  };
  return copy->uuid == other->uuid && rank(*copy) > rank(*other);
}

absl::StatusOr<Superblock> ReadNearCopies(Device& device) {
  const absl::StatusOr<Superblock> first = ReadCopy(device, kSuperblockOffsets[0]);
  const absl::StatusOr<Superblock> second = ReadCopy(device, kSuperblockOffsets[1]);
  // A newer release may have crashed after writing one copy, so either is enough to refuse.
  if (ErrnoOf(first.status()) == ENOTSUP) return first.status();
  if (ErrnoOf(second.status()) == ENOTSUP) return second.status();
  if (!first.ok()) return second.ok() || ErrnoOf(first.status()) == EMEDIUMTYPE ? second : first;
  return Supersedes(second, first) ? second : first;
}

// The farthest place comes first. The nearer ones lie in the log, where a file could hold an image
// of a smaller volume.
std::optional<Superblock> FindFarCopy(Device& device) {
  for (uint64_t offset = kMaxFarOffset; offset >= kMinFarOffset; offset /= 2) {
    absl::StatusOr<Superblock> copy = ReadCopy(device, offset);
    if (copy.ok() && copy->geometry.far_offset == offset) return *std::move(copy);
  }
  return std::nullopt;
}

std::vector<uint64_t> OffsetsOf(const Superblock& superblock) {
  std::vector<uint64_t> offsets(std::begin(kSuperblockOffsets), std::end(kSuperblockOffsets));
  if (superblock.geometry.holds_map()) offsets.push_back(superblock.geometry.far_offset);
  return offsets;
}

}  // namespace

std::string FormatUuid(const Uuid& uuid) {
  std::string text = absl::BytesToHexString({uuid.data(), uuid.size()});
  for (const size_t position : {20, 16, 12, 8}) text.insert(position, 1, '-');
  return text;
}

absl::Status NeedsFormat2() {
  return Error(ENOTSUP, "the volume is of format 1", "unmount it and run 'alphafs upgrade' on it");
}

absl::Status CheckLabel(absl::string_view label) {
  if (label.size() <= kMaxLabelBytes) return absl::OkStatus();
  return Error(EINVAL, absl::StrCat("a label can have at most ", kMaxLabelBytes, " bytes"));
}

std::string EncodeSuperblock(const Superblock& superblock) {
  std::string block;
  Encoder out(block);
  out.Raw(kSuperblockMagic);
  out.Fixed64(superblock.version());
  out.Fixed64(superblock.compatible_features);
  out.Fixed64(superblock.read_only_features);
  out.Fixed64(superblock.incompatible_features);
  out.Raw({superblock.uuid.data(), superblock.uuid.size()});
  out.Fixed64(superblock.salt);
  out.Fixed64(superblock.geometry.size);
  out.Fixed32(superblock.geometry.page_size);
  out.Fixed32(superblock.geometry.segment_size);
  out.Fixed64(superblock.created);
  out.Fixed64(superblock.checkpoint);
  out.Fixed64(superblock.geometry.far_offset);
  out.String(superblock.label);
  block.resize(kSuperblockChecksumOffset);
  out.Fixed64(Checksum(block));
  return block;
}

absl::StatusOr<Superblock> DecodeSuperblock(absl::string_view block) {
  Decoder in(block);
  if (block.size() != kBlockSize || in.Raw(kSuperblockMagic.size()) != kSuperblockMagic) {
    return Error(EMEDIUMTYPE, "no alphafs superblock is there");
  }
  if (Decoder(block.substr(kSuperblockChecksumOffset)).Fixed64() != Checksum(block)) {
    return Error(EUCLEAN, "the superblock is damaged");
  }
  Superblock superblock;
  const uint64_t version = in.Fixed64();
  if (version == 0 || version > kFormatVersion) {
    return Error(ENOTSUP,
                 absl::StrCat("the format is version ", version, ", but this release reads 1 to ",
                              kFormatVersion),
                 "use a newer alphafs");
  }
  superblock.compatible_features = in.Fixed64();
  superblock.read_only_features = in.Fixed64();
  superblock.incompatible_features = in.Fixed64();
  if (const uint64_t unknown = superblock.incompatible_features & ~kPatchesFeature; unknown != 0) {
    return Error(ENOTSUP,
                 absl::StrCat("the format has features that this release lacks (0x",
                              absl::Hex(unknown), ")"),
                 "use a newer alphafs");
  }
  std::ranges::copy(in.Raw(superblock.uuid.size()), superblock.uuid.begin());
  superblock.salt = in.Fixed64();
  superblock.geometry.size = in.Fixed64();
  superblock.geometry.page_size = in.Fixed32();
  superblock.geometry.segment_size = in.Fixed32();
  superblock.created = static_cast<int64_t>(in.Fixed64());
  superblock.checkpoint = in.Fixed64();
  if (version > 1) {
    superblock.geometry.far_offset = in.Fixed64();
    superblock.label = std::string(in.Raw(in.Varint(kMaxLabelBytes)));
    if (!in.ok() || !superblock.geometry.holds_map()) {
      return Error(EUCLEAN, "the superblock is damaged");
    }
  }
  if (const absl::Status valid = superblock.geometry.Validate(); !valid.ok()) {
    return Error(EUCLEAN, absl::StrCat("the superblock is damaged: ", valid.message()));
  }
  return superblock;
}

absl::StatusOr<Superblock> ReadSuperblock(Device& device, int* damaged_copies) {
  absl::StatusOr<Superblock> superblock = ReadNearCopies(device);
  if (!superblock.ok() && ErrnoOf(superblock.status()) != ENOTSUP) {
    if (std::optional<Superblock> far = FindFarCopy(device)) superblock = *std::move(far);
  }
  if (superblock.ok() && damaged_copies != nullptr) {
    *damaged_copies = std::ranges::count_if(
        OffsetsOf(*superblock), [&](uint64_t offset) { return !ReadCopy(device, offset).ok(); });
  }
  return superblock;
}

absl::Status WriteSuperblock(Device& device, const Superblock& superblock) {
  RETURN_IF_ERROR(CheckLabel(superblock.label));
  const Buffer block(kBlockSize);
  std::memcpy(block.data(), EncodeSuperblock(superblock).data(), kBlockSize);
  // A crash can have left one copy torn or behind, and then the good copy has to be replaced last.
  std::vector<uint64_t> offsets = OffsetsOf(superblock);
  const absl::StatusOr<Superblock> first = ReadCopy(device, offsets[0]);
  if (Supersedes(first, ReadCopy(device, offsets[1]))) std::swap(offsets[0], offsets[1]);
  for (const uint64_t offset : offsets) {
    RETURN_IF_ERROR(device.Write(offset, {block.view()}));
    RETURN_IF_ERROR(device.Flush());
  }
  return absl::OkStatus();
}

absl::Status MendSuperblocks(Device& device, const Superblock& superblock) {
  const std::string right = EncodeSuperblock(superblock);
  const bool all_right = std::ranges::all_of(OffsetsOf(superblock), [&](uint64_t offset) {
    const absl::StatusOr<Superblock> copy = ReadCopy(device, offset);
    return copy.ok() && EncodeSuperblock(*copy) == right;
  });
  return all_right ? absl::OkStatus() : WriteSuperblock(device, superblock);
}

absl::Status EraseSuperblocks(Device& device) {
  std::vector<uint64_t> offsets(std::begin(kSuperblockOffsets), std::end(kSuperblockOffsets));
  for (uint64_t far = kMinFarOffset; far <= kMaxFarOffset; far *= 2) offsets.push_back(far);
  std::erase_if(offsets, [&](uint64_t offset) {
    return ErrnoOf(ReadCopy(device, offset).status()) == EMEDIUMTYPE;
  });
  const Buffer zeros = Buffer::Zeros(kBlockSize);
  for (const uint64_t offset : offsets) RETURN_IF_ERROR(device.Write(offset, {zeros.view()}));
  return offsets.empty() ? absl::OkStatus() : device.Flush();
}

}  // namespace alphafs
