#include "ftl/cleaning/map_sizer.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "ftl/base/blocking.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// From this size of volume up, the two copies of a block never lie within one erase unit.
constexpr uint64_t kMinSizeToKeepCopiesApart = 256 * kMiB;
constexpr uint64_t kEraseUnitBytes = 4 * kMiB;

// With this many free segments, users can spare two, and the outermost are far enough apart.
size_t FreeSegmentsForPair(const Geometry& geometry) {
  const size_t to_span_a_unit =
      geometry.size < kMinSizeToKeepCopiesApart ? 0 : kEraseUnitBytes / geometry.segment_size + 2;
  return std::max(kFreeSegmentsForUsers + 2, to_span_a_unit);
}

}  // namespace

absl::StatusOr<SegmentPair> MapSizer::TakePair() {
  if (store_.pairs().size() >= MaxPairs(store_.geometry())) {
    return Error(ENOSPC, "the map has as many segments as its root can list");
  }
  // Other writers may take what the cleaner frees.
  for (bool within_reach = true; within_reach;) {
    ASSIGN_OR_RETURN(within_reach, cleaner_.TryToFree(FreeSegmentsForPair(store_.geometry())));
    if (const std::optional<SegmentPair> pair = journal_.TakePairForMap()) return *pair;
  }
  return Error(ENOSPC, "the log cannot spare a segment for the map");
}

absl::Status MapSizer::GrowTo(uint64_t capacity) {
  AboutToBlock();
  MutexLock lock(mutex_);
  while (store_.capacity() < capacity) {
    RETURN_IF_ERROR(health_.failure());
    ASSIGN_OR_RETURN(const SegmentPair pair, TakePair());
    // Durable before any change relies on it, so that the checkpoint after a crash has it too.
    RETURN_IF_ERROR(health_.Watch(store_.AddPair(pair)));
    journal_.NoteMapCapacity(store_.capacity(), {});
  }
  return absl::OkStatus();
}

absl::Status MapSizer::Shrink(bool at_once) {
  MutexLock lock(mutex_);
  RETURN_IF_ERROR(health_.failure());
  const std::optional<uint64_t> capacity = journal_.LowerMapCapacity(at_once);
  if (!capacity) return absl::OkStatus();
  AboutToBlock();
  const absl::StatusOr<std::vector<SegmentPair>> released = database_.ShrinkTo(*capacity);
  RETURN_IF_ERROR(health_.Watch(released.status()));
  journal_.NoteMapCapacity(store_.capacity(), *released);
  return absl::OkStatus();
}

}  // namespace alphafs
