#include "ftl/format/bundle.h"

#include <xxhash.h>

#include <cstring>
#include <string>
#include <utility>

#include "absl/strings/match.h"

namespace alphafs {
namespace {

constexpr absl::string_view kMagic = "\xce\xb1\x42\x4e";  // "αBN"
constexpr size_t kChecksumOffset = 4;
constexpr size_t kCheckedFrom = 12;

uint64_t Checksum(const Superblock& volume, Address address, absl::string_view head) {
  head.remove_prefix(kCheckedFrom);
  return XXH3_64bits_withSeed(head.data(), head.size(), volume.salt ^ Offset(address));
}

bool PagesLieWithin(const Bundle& bundle, uint32_t page_size) {
  uint64_t end = bundle.header.payload_offset;
  for (const Record& record : bundle.records) {
    if (record.entry.stored > page_size || record.entry.length > page_size) return false;
    if (record.page.index > (kMaxFileSize - record.entry.length) / page_size) return false;
    end += record.entry.stored;
  }
  return end <= bundle.header.bytes;
}

}  // namespace

void LogPosition::EncodeTo(Encoder& out) const {
  out.Fixed64(sequence);
  for (const Address head : heads) out.Fixed64(Offset(head));
  out.Fixed32(static_cast<uint32_t>(spare));
}

LogPosition LogPosition::DecodeFrom(Decoder& in, const Geometry& geometry) {
  LogPosition position;
  position.sequence = in.Fixed64();
  for (Address& head : position.heads) {
    head = Address{in.Fixed64()};
    in.Require(Offset(head) % kBlockSize == 0 && geometry.Holds(head, kBlockSize));
  }
  position.spare = SegmentId{in.Fixed32()};
  in.Require(geometry.Holds(geometry.Start(position.spare), kBlockSize));
  return position;
}

void EncodeBundle(const Superblock& volume, Address address, const BundleHeader& header,
                  absl::string_view records, char* out) {
  std::string fixed;
  Encoder encoder(fixed);
  encoder.Raw(kMagic);
  encoder.Fixed64(0);
  encoder.Fixed32(records.size());
  encoder.Fixed64(header.epoch);
  encoder.Fixed64(header.synced);
  header.position.EncodeTo(encoder);
  encoder.Fixed32(header.stream);
  encoder.Fixed32(header.payload_offset);
  encoder.Fixed32(header.bytes);
  std::memcpy(out, fixed.data(), kBundleHeaderSize);
  std::copy(records.begin(), records.end(), out + kBundleHeaderSize);

  fixed.clear();
  encoder.Fixed64(Checksum(volume, address, {out, kBundleHeaderSize + records.size()}));
  std::memcpy(out + kChecksumOffset, fixed.data(), fixed.size());
}

size_t PeekBundle(absl::string_view block) {
  if (block.size() < kBundleHeaderSize || !absl::StartsWith(block, kMagic)) return 0;
  return kBundleHeaderSize + Decoder(block.substr(kCheckedFrom)).Fixed32();
}

std::optional<Bundle> DecodeBundle(const Superblock& volume, Address address,
                                   absl::string_view bytes) {
  const size_t length = PeekBundle(bytes);
  if (length == 0 || length > bytes.size()) return std::nullopt;
  bytes = bytes.substr(0, length);
  Decoder in(bytes.substr(kChecksumOffset));
  if (in.Fixed64() != Checksum(volume, address, bytes)) return std::nullopt;

  Bundle bundle{.address = address};
  BundleHeader& header = bundle.header;
  in.Fixed32();
  header.epoch = in.Fixed64();
  header.synced = in.Fixed64();
  header.position = LogPosition::DecodeFrom(in, volume.geometry);
  header.stream = in.Fixed32();
  header.payload_offset = in.Fixed32();
  header.bytes = in.Fixed32();
  in.Require(header.stream < kStreams && header.payload_offset >= length &&
             header.bytes % kBlockSize == 0 && volume.geometry.Holds(address, header.bytes));
  auto records = DecodeRecords(in.rest(), address + header.payload_offset);
  if (!in.ok() || !records.ok()) return std::nullopt;
  bundle.records = *std::move(records);
  if (!PagesLieWithin(bundle, volume.geometry.page_size)) return std::nullopt;
  return bundle;
}

void ForEachBundle(const Superblock& volume, Address start, absl::string_view bytes,
                   absl::FunctionRef<void(size_t offset, const Bundle&)> visit) {
  for (size_t offset = 0; offset < bytes.size();) {
    const std::optional<Bundle> bundle = DecodeBundle(volume, start + offset, bytes.substr(offset));
    if (bundle) visit(offset, *bundle);
    offset += bundle ? bundle->header.bytes : kBlockSize;
  }
}

std::vector<absl::string_view> CopiedHeaders(const Bundle& voucher, absl::string_view bytes) {
  std::vector<absl::string_view> copies;
  if (!voucher.records.empty()) return copies;
  bytes = absl::ClippedSubstr(bytes, voucher.header.payload_offset);
  for (size_t length = PeekBundle(bytes); length != 0 && length <= bytes.size();
       length = PeekBundle(bytes)) {
    copies.push_back(bytes.substr(0, length));
    bytes.remove_prefix(length);
  }
  return copies;
}

}  // namespace alphafs
