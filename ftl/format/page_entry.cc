#include "ftl/format/page_entry.h"

namespace alphafs {
namespace {

constexpr uint8_t kCodecBits = 0x03;
constexpr uint8_t kReserved = 0x04;
constexpr uint8_t kDamaged = 0x08;
constexpr uint8_t kHasLength = 0x10;

}  // namespace

void PageEntry::EncodeTo(Encoder& encoder) const {
  const bool has_length = length != stored;
  encoder.Byte(codec | (reserved != 0 ? kReserved : 0) | (damaged != 0 ? kDamaged : 0) |
               (has_length ? kHasLength : 0));
  encoder.Varint(stored);
  if (has_length) encoder.Varint(length);
  if (stored != 0) encoder.Fixed32(checksum);
}

PageEntry PageEntry::DecodeFrom(Decoder& decoder) {
  const uint8_t flags = decoder.Byte();
  decoder.Require(flags < 2 * kHasLength && (flags & kCodecBits) <= static_cast<int>(Codec::kZstd));
  PageEntry entry;
  entry.codec = flags & kCodecBits;
  entry.reserved = (flags & kReserved) != 0;
  entry.damaged = (flags & kDamaged) != 0;
  entry.stored = decoder.Varint(kMaxPageSize);
  entry.length = (flags & kHasLength) != 0 ? decoder.Varint(kMaxPageSize) : entry.stored;
  if (entry.stored != 0) entry.checksum = decoder.Fixed32();
  return entry;
}

}  // namespace alphafs
