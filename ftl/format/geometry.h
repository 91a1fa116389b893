// How a backing file is divided into *segments*, the units in which the log is filled and cleaned,
// and how much of it users are offered.
#pragma once

#include <algorithm>
#include <cstdint>

#include "absl/status/statusor.h"
#include "ftl/base/text.h"
#include "ftl/options.h"

namespace alphafs {

// A byte offset in the backing file.
enum class Address : uint64_t {};
enum class SegmentId : uint32_t {};

constexpr Address operator+(Address address, uint64_t bytes) {
  return Address{static_cast<uint64_t>(address) + bytes};
}
constexpr uint64_t operator-(Address end, Address start) {
  return static_cast<uint64_t>(end) - static_cast<uint64_t>(start);
}
constexpr uint64_t Offset(Address address) { return static_cast<uint64_t>(address); }

// The log grows at several places at once, its *streams*. The first takes what users write. Each
// cleaning moves a page on to the next, so that pages of similar lifetime end up together.
inline constexpr int kStreams = 4;
inline constexpr int kUserStream = 0;

inline constexpr uint32_t kMinPageSize = 4 * kKiB;
inline constexpr uint32_t kMaxPageSize = 128 * kKiB;
inline constexpr uint64_t kSuperblockOffsets[] = {0, kMiB};
// The third superblock is at a power of two in this range, where it is found without the others.
inline constexpr uint64_t kMinFarOffset = 2 * kMiB;
inline constexpr uint64_t kMaxFarOffset = 128 * kMiB;

struct Geometry {
  uint64_t size = 0;
  uint32_t page_size = 0;
  uint32_t segment_size = 0;
  // The start of the *far segment*, which holds the third superblock and copies of the map's root.
  // 0 in format 1, which has neither.
  uint64_t far_offset = 0;

  // Fills in a segment size of 0, and fails for a volume that could not work.
  static absl::StatusOr<Geometry> Choose(uint64_t size, uint32_t page_size, uint32_t segment_size,
                                         uint32_t version = kFormatVersion);
  absl::Status Validate() const;
  // Whether the map is stored in segments too, as it is from format 2 on.
  bool holds_map() const { return far_offset != 0; }

  // The segments before first_segment() hold the superblocks.
  uint32_t first_segment() const { return kSuperblockOffsets[1] / segment_size + 1; }
  uint32_t end_segment() const { return size / segment_size; }
  uint32_t segments() const { return end_segment() - first_segment(); }

  SegmentId SegmentOf(Address address) const {
    return static_cast<SegmentId>(Offset(address) / segment_size);
  }
  Address Start(SegmentId segment) const {
    return Address{static_cast<uint64_t>(segment) * segment_size};
  }
  // The bytes from `address` to the end of its segment.
  uint64_t Room(Address address) const { return segment_size - Offset(address) % segment_size; }
  // Whether the bytes lie within one segment of the log.
  bool Holds(Address address, uint64_t bytes) const {
    const uint64_t segment = Offset(address) / segment_size;
    return segment >= first_segment() && segment < end_segment() && bytes <= Room(address);
  }

  // A page's *footprint*: the room that it takes in a segment, with its record in a bundle.
  uint32_t Footprint(uint32_t stored) const { return std::min(page_size, stored + 32); }
  // The most that headers and padding can add when a segment's pages are moved.
  uint32_t cleaning_overhead() const { return 32 * kKiB + page_size + segment_size / 128; }
  // The bytes offered to users.
  uint64_t capacity() const;
  // The bytes beyond that for the writes that a full volume still has to take; see Claim. The rest
  // of the log stays unused, so that some segment always has enough garbage to be worth cleaning.
  uint64_t reserve() const;
};

}  // namespace alphafs
