// Cuts the power around every request of a MapStore's commits. In a whole volume, the log hides
// most mistakes in the switch of the root, since replaying it from an older root gives the same
// state.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"

namespace alphafs::test {

// Each cut has to leave the last commit that had returned, or the one under way. Returns how many
// cuts there were.
absl::StatusOr<uint64_t> RunRootTrial(uint64_t seed);

}  // namespace alphafs::test
