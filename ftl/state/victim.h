// Chooses the *victim*: the segment that the cleaner should empty next. No I/O and no locks.
#pragma once

#include <cstdint>
#include <optional>

#include "ftl/state/segment_table.h"

namespace alphafs {

struct CleaningGoal {
  size_t free_segments = 0;
  double min_garbage = 0;            // The share of a victim that has to be dead.
  uint64_t older_than = UINT64_MAX;  // On SegmentTable::clock().
  bool optional = false;             // No writer will wait if the goal is missed.
};

struct Victim {
  SegmentId segment{};
  int stream = 0;           // Where its live pages should go.
  uint32_t gain_bytes = 0;  // Its size, less its live pages.
};

// What the cleaner could do towards a goal.
struct CleaningChoice {
  SegmentCounts counts;
  // None if no segment qualifies, or if the free and nearly free segments already meet the goal.
  std::optional<Victim> victim;
  // A checkpoint would free emptied segments, or make a far better victim available.
  bool checkpoint_would_help = false;

  bool can_gain_space() const { return victim || checkpoint_would_help; }
};

// `patched_bytes` is what a checkpoint would have to place. Pages move no further than
// `last_stream`.
CleaningChoice ChooseVictim(const SegmentTable& table, const CleaningGoal& goal,
                            uint64_t patched_bytes = 0, int last_stream = kStreams - 1);

}  // namespace alphafs
