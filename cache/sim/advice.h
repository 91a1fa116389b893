// Chooses mount options for a trace by trying every policy on caches around a memory budget.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cache/sim/simulator.h"

namespace alphafs {

struct AdviceRequest {
  uint64_t budget_bytes = 0;
  std::optional<uint64_t> alpha;  // By default the mount's, or a quarter of a small cache.
  uint64_t seed = 0;
};

struct Advice {
  Simulation simulation;
  // The best policy's run at each size tried, from the smallest. The next three fields are
  // positions in this list.
  std::vector<RunResult> best;
  size_t budget = 0;  // The cache of the size that was asked about.
  size_t chosen = 0;  // The smallest cache that is about as good as the budget.
  // The smallest cache that is about as good as the largest. Beyond `budget` if more memory pays.
  size_t enough = 0;

  // The options for best[position], such as "policy=adaptive,alpha=256,cache_size=256M"
  std::string MountOptions(size_t position) const;
};

absl::StatusOr<Advice> Advise(Trace& trace, const AdviceRequest& request, const Workers& workers);

}  // namespace alphafs
