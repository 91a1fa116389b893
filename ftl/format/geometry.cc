#include "ftl/format/geometry.h"

#include <bit>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/device/device.h"
#include "ftl/format/map_cost.h"

namespace alphafs {
namespace {

constexpr uint64_t kMinSegmentSize = 128 * kKiB;
constexpr uint64_t kMaxSegmentSize = 16 * kMiB;
constexpr uint64_t kMinPagesPerSegment = 32;
constexpr uint64_t kMinSegments = 32;
constexpr uint64_t kMaxSegments = uint64_t{1} << 20;
// The segments being filled, and the free ones that writers and the cleaner need in order to move.
constexpr uint64_t kWorkingSegments = 12;
constexpr uint64_t kOfferedPercent = 92;
constexpr uint64_t kFullestPercent = 96;
// Large pages fill segments less well. From this size up, the reserve makes up for that.
constexpr uint64_t kLargeVolumeSize = 2 * kGiB;
constexpr uint64_t kMinPercentOfLargeVolume = 85;

// The sum of the pages' charges when they fill `percent` of each segment but the working ones and
// those that their map takes.
uint64_t BytesWhenFilledTo(const Geometry& geometry, uint64_t percent) {
  const uint64_t per_segment =
      (geometry.segment_size - geometry.cleaning_overhead()) * percent / 100;
  const uint64_t segments = geometry.segments() - kWorkingSegments;
  if (!geometry.holds_map()) return RoundDown(segments * per_segment, geometry.page_size);
  const MapCost cost(geometry);
  const uint64_t room = (segments - 1) * geometry.segment_size - cost.fixed_space();
  const uint64_t room_per_segment =
      geometry.segment_size + cost.space_per_whole_page() * per_segment / geometry.page_size + 1;
  const uint64_t bytes = room / room_per_segment * per_segment +
                         room % room_per_segment * per_segment / room_per_segment;
  return RoundDown(bytes, geometry.page_size);
}

// Large enough that bundles are seldom cut in two, and numerous enough that the working segments
// are a small share of the volume.
uint64_t DefaultSegmentSize(uint64_t size, uint64_t page_size) {
  const uint64_t small = std::clamp(std::bit_floor(size / 128), 512 * kKiB, 4 * kMiB);
  const uint64_t large = std::min(std::bit_floor(size / 4096), kMaxSegmentSize);
  return std::max({small, large, kMinPagesPerSegment * page_size});
}

}  // namespace

absl::StatusOr<Geometry> Geometry::Choose(uint64_t size, uint32_t page_size, uint32_t segment_size,
                                          uint32_t version) {
  if (segment_size == 0) segment_size = DefaultSegmentSize(size, page_size);
  Geometry geometry{RoundDown(size, kBlockSize), page_size, segment_size};
  if (version > 1) geometry.far_offset = std::min(std::bit_floor(size / 2), kMaxFarOffset);
  RETURN_IF_ERROR(geometry.Validate());
  return geometry;
}

absl::Status Geometry::Validate() const {
  if (!std::has_single_bit(page_size) || page_size < kMinPageSize || page_size > kMaxPageSize) {
    return Error(EINVAL, absl::StrCat("the page size is ", FormatSize(page_size),
                                      ", but has to be a power of two from 4K to 128K"));
  }
  if (!std::has_single_bit(segment_size) || segment_size > kMaxSegmentSize ||
      segment_size < std::max(kMinSegmentSize, kMinPagesPerSegment * page_size)) {
    return Error(EINVAL, absl::StrCat("segments of ", FormatSize(segment_size), " cannot be used"));
  }
  const uint64_t min_size = RoundUp((first_segment() + kMinSegments) * segment_size, kMiB);
  const uint64_t max_size = kMaxSegments * segment_size;
  if (size < min_size || size > max_size) {
    return Error(EINVAL,
                 absl::StrCat("a size of ", HumanSize(size), " is too ",
                              size < min_size ? "small; the least is " : "large; the most is ",
                              FormatSize(size < min_size ? min_size : max_size)));
  }
  const bool far_fits = std::has_single_bit(far_offset) && far_offset >= kMinFarOffset &&
                        far_offset <= kMaxFarOffset && Holds(Address{far_offset}, segment_size);
  if (holds_map() && !far_fits) return Error(EINVAL, "the far segment is out of place");
  return absl::OkStatus();
}

uint64_t Geometry::capacity() const {
  const uint64_t bytes = BytesWhenFilledTo(*this, kOfferedPercent);
  if (!holds_map() || size < kLargeVolumeSize) return bytes;
  return std::max(bytes, RoundUp(size * kMinPercentOfLargeVolume / 100 + 1, page_size));
}

uint64_t Geometry::reserve() const {
  return BytesWhenFilledTo(*this, kFullestPercent) - capacity();
}

}  // namespace alphafs
