// Runs the models of parallel and green paging on a study's workloads. The models know neither
// writes nor deletions, and hold every request in memory.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cache/share/model/model.h"
#include "cache/sim/study.h"

namespace alphafs {

struct SharedCache {
  ModelConfig config;
  uint64_t page_size = 0;
  std::vector<std::string> tenants;
  ParallelBound bound;
  std::vector<ParallelResult> results;  // For each of Study::shares.
};

// One result for each cache size. Each workload is a tenant, or several if it was recorded with
// tenants.
absl::StatusOr<std::vector<SharedCache>> SimulateSharing(const Study& study);

struct GreenCache {
  ModelConfig config;
  uint64_t page_size = 0;
  GreenResult result;
};

// One result for each cache size, with the workload at `index` as one sequence.
absl::StatusOr<std::vector<GreenCache>> SimulateGreen(const Study& study, size_t index);

}  // namespace alphafs
