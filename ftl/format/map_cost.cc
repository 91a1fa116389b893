#include "ftl/format/map_cost.h"

#include <algorithm>
#include <bit>

#include "ftl/format/keys.h"

namespace alphafs {
namespace {

// Its key and its masks. Less than a byte for each slot, which MapCost::of_whole_page relies on.
constexpr uint64_t kTableBytesPerChunk = 56;
constexpr uint64_t kTableBytesPerSegment = 16;
// With their keys. A symbolic link's target comes on top.
constexpr size_t kMaxFileRecordBytes = 30;
constexpr size_t kMaxInodeBytes = 88;

uint64_t VarintBytes(uint64_t value) { return (std::bit_width(value) + 6) / 7; }

}  // namespace

MapCost::MapCost(const Geometry& geometry)
    : page_size_(geometry.page_size),
      segment_size_(geometry.segment_size),
      // The flags and the checksum, the two lengths, and the address.
      of_entry_(5 + 2 * VarintBytes(geometry.page_size) + VarintBytes(geometry.size)),
      overhead_per_run_(kOfEmptyTable + kTableBytesPerSegment * geometry.end_segment()),
      min_room_(std::clamp(geometry.size / 1024, 256 * kKiB, 3 * kMiB)),
      allowance_(std::max(geometry.size / 1024, 32 * kKiB)) {}

uint64_t MapCost::OfLiveKey(absl::string_view key, size_t value_bytes) {
  const char letter = key.empty() ? '\0' : key[0];
  const size_t least = letter == kFileKey    ? kMaxFileRecordBytes
                       : letter == kInodeKey ? kMaxInodeBytes
                                             : 0;
  return OfKey(std::max(key.size() + value_bytes, least));
}

uint64_t MapCost::Of(const MapContents& contents) const {
  return contents.key_bytes + contents.chunks * kTableBytesPerChunk + contents.pages * of_entry_;
}

uint64_t MapCost::of_lone_page() const {
  return Of({.key_bytes = OfKey(kMaxFileRecordBytes), .chunks = 1, .pages = 1});
}

uint64_t MapCost::fixed_space() const {
  // A map shrinks only once it has half the least room to spare, and has whole segments.
  const uint64_t per_copy = overhead() + min_room_ + min_room_ / 2 + segment_size_;
  return 2 * per_copy + kSpacePerTableByte * allowance_;
}

uint64_t MapCost::Charge(uint64_t live_bytes, uint64_t page_charges) const {
  const uint64_t paid_for = allowance_ + page_charges / page_size_ * of_whole_page();
  return kSpacePerTableByte * (live_bytes - std::min(live_bytes, paid_for));
}

}  // namespace alphafs
