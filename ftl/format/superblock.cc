#include "ftl/format/superblock.h"

#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <tuple>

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
  return copy->uuid == other->uuid && std::tie(copy->checkpoint, copy->geometry.size) >
                                          std::tie(other->checkpoint, other->geometry.size);
}

}  // namespace

std::string FormatUuid(const Uuid& uuid) {
  std::string text = absl::BytesToHexString({uuid.data(), uuid.size()});
  for (const size_t position : {20, 16, 12, 8}) text.insert(position, 1, '-');
  return text;
}

std::string EncodeSuperblock(const Superblock& superblock) {
  std::string block;
  Encoder out(block);
  out.Raw(kSuperblockMagic);
  out.Fixed64(superblock.version);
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
  if (const uint64_t version = in.Fixed64(); version != kFormatVersion) {
    return Error(ENOTSUP,
                 absl::StrCat("the format is version ", version, ", but this release reads ",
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
  if (const absl::Status valid = superblock.geometry.Validate(); !valid.ok()) {
    return Error(EUCLEAN, absl::StrCat("the superblock is damaged: ", valid.message()));
  }
  return superblock;
}

absl::StatusOr<Superblock> ReadSuperblock(Device& device, int* intact_copies) {
  const absl::StatusOr<Superblock> first = ReadCopy(device, kSuperblockOffsets[0]);
  const absl::StatusOr<Superblock> second = ReadCopy(device, kSuperblockOffsets[1]);
  if (intact_copies != nullptr) *intact_copies = (first.ok() ? 1 : 0) + (second.ok() ? 1 : 0);

  // A newer release may have crashed after writing one copy, so either is enough to refuse.
  if (ErrnoOf(first.status()) == ENOTSUP) return first.status();
  if (ErrnoOf(second.status()) == ENOTSUP) return second.status();
  if (!first.ok()) return second.ok() || ErrnoOf(first.status()) == EMEDIUMTYPE ? second : first;
  return Supersedes(second, first) ? second : first;
}

absl::Status WriteSuperblock(Device& device, const Superblock& superblock) {
  const Buffer block(kBlockSize);
  std::memcpy(block.data(), EncodeSuperblock(superblock).data(), kBlockSize);
  // A crash can have left one copy torn or behind, and then the good copy has to be replaced last.
  const absl::StatusOr<Superblock> first = ReadCopy(device, kSuperblockOffsets[0]);
  const size_t start = Supersedes(first, ReadCopy(device, kSuperblockOffsets[1])) ? 1 : 0;
  for (const size_t copy : {start, 1 - start}) {
    RETURN_IF_ERROR(device.Write(kSuperblockOffsets[copy], {block.view()}));
    RETURN_IF_ERROR(device.Flush());
  }
  return absl::OkStatus();
}

}  // namespace alphafs
