// Looks into the state of an open translation layer, past the journal's operations.
#pragma once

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

// Where the next bundle of users' changes will go.
inline Address UserHeadOf(Ftl& ftl) { return SegmentsOf(ftl).position().heads[kUserStream]; }

}  // namespace alphafs::test
