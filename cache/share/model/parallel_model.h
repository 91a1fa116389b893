// The part of the parallel model that the green model uses too. model.h has the public part.
#pragma once

#include <cstdint>

#include "absl/types/span.h"
#include "cache/share/box_scheduler.h"
#include "cache/share/model/model.h"
#include "cache/share/model/numbered_sequence.h"

namespace alphafs {

// Serves each sequence in the boxes that `scheduler` hands out.
ParallelResult RunInBoxes(absl::Span<const NumberedSequence> sequences, BoxScheduler& scheduler,
                          uint64_t miss_cost);

}  // namespace alphafs
