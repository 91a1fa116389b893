// Looks into the state of an open translation layer, past the journal's operations.
#pragma once

#include <algorithm>
#include <utility>

#include "ftl/ftl.h"
#include "ftl/parts.h"

namespace alphafs::test {

// A copy of the segment table as it is now.
inline SegmentTable SegmentsOf(Ftl& ftl) {
  std::optional<SegmentTable> copy;
  PartsOf(ftl).journal.Audit([&](State& state) { copy.emplace(state.segments()); });
  return *std::move(copy);
}

// The checkpoint that recovery would start from.
inline absl::StatusOr<Checkpoint> LastCheckpointOf(const Storage& storage) {
  ASSIGN_OR_RETURN(const Recovered volume, Recover(storage, {.read_only = true, .salvage = true}));
  return volume.checkpoint;
}

// Whether `extent` starts in a segment of the map. A device's hook may call this.
inline bool IsInMap(Ftl& ftl, Extent extent) {
  const SegmentId id = ftl.geometry().SegmentOf(Address{extent.offset});
  return std::ranges::any_of(PartsOf(ftl).store->pairs(), [&](const SegmentPair& pair) {
    return pair[0] == id || pair[1] == id;
  });
}

// Where the next bundle of users' changes will go.
inline Address UserHeadOf(Ftl& ftl) { return SegmentsOf(ftl).position().heads[kUserStream]; }

}  // namespace alphafs::test
