// Parallel and green paging exactly as Agrawal et al. model them ("Online Parallel Paging with
// Optimal Makespan", SPAA 2022). Each tenant serves its own sequence of requests, one at a time and
// all tenants at once. A hit takes 1 unit of time and a miss s. A box of height j lends a tenant j
// pages for s·j units; it starts empty and runs LRU.
//
// Only the simulator and the tests run these models; a mount runs the Pager, with the same
// schedulers. They are pure functions, which any number of threads may call at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "cache/share/share_mode.h"
#include "ftl/base/page_id.h"

namespace alphafs {

// One tenant's requests. Tenants share no pages: the same PageId in two sequences is two pages.
using Sequence = std::vector<PageId>;

inline constexpr uint64_t kMaxMissCost = 1'000'000;
inline constexpr size_t kMaxModelTenants = 1024;
inline constexpr size_t kMaxTimelinePoints = 512;

struct ModelConfig {
  size_t pages = 0;                       // k, which no mode ever exceeds.
  uint64_t miss_cost = kDefaultMissCost;  // s, from 2 to kMaxMissCost.
  uint64_t seed = 0;
};

// Each tenant's part of the cache over time, in at most kMaxTimelinePoints equal steps.
struct Timeline {
  uint64_t step = 1;  // Point i covers the time from i·step to (i + 1)·step.
  // pages[tenant][i] is the mean over that step of the tenant's box or, under `global`, of the
  // pages that it has cached. All rows are equally long.
  std::vector<std::vector<double>> pages;
};

struct TenantResult {
  uint64_t completion_time = 0;
  uint64_t hits = 0;
  uint64_t misses = 0;
  double memory_impact = 0;
};

struct ParallelResult {
  uint64_t makespan = 0;  // When the last tenant finishes.
  double mean_completion_time = 0;
  double memory_impact = 0;  // The timeline's area, in pages × units of time.
  uint64_t peak_memory = 0;  // In pages.
  std::vector<TenantResult> tenants;
  Timeline timeline;
};

// Serves all the sequences. `global` is one LRU cache, and `equal` gives each of the r tenants
// still running an LRU cache of k/r pages; neither is ever emptied. A tenant's pages leave when it
// finishes. Fails with a message for the user if the configuration is out of range,
// as when there are fewer than 4 pages for each tenant.
absl::StatusOr<ParallelResult> RunParallel(absl::Span<const Sequence> sequences, ShareMode mode,
                                           const ModelConfig& config);

// Times that no algorithm with k pages can beat, even offline and without boxes.
struct ParallelBound {
  uint64_t makespan = 0;
  double mean_completion_time = 0;
};

absl::StatusOr<ParallelBound> LowerBound(absl::Span<const Sequence> sequences,
                                         const ModelConfig& config);

// One way to serve a sequence under green paging. The last box is paid for until the last request
// has been served.
struct GreenRun {
  double memory_impact = 0;
  uint64_t completion_time = 0;
  uint64_t misses = 0;
  uint64_t peak_memory = 0;
  Timeline timeline;  // Of one tenant.
};

struct FixedSizeRun {
  size_t pages = 0;
  GreenRun run;  // An LRU cache of that size, which is never emptied and so can beat any boxes.
};

struct GreenResult {
  GreenRun rand_green;
  GreenRun best_boxes;              // The sequence of boxes with the least impact, found offline.
  std::vector<FixedSizeRun> fixed;  // One for each height, from the smallest.
};

// Green paging with the heights k, k/2, k/4 and so on down to k/`range`. Fails like RunParallel.
absl::StatusOr<GreenResult> RunGreen(const Sequence& sequence, const ModelConfig& config,
                                     size_t range = kDefaultGreenRange);

struct RepeaterConfig {
  size_t tenants = 0;  // p
  size_t pages = 0;    // k
  size_t cycles = 8;   // Passes over the repeaters in each phase.
};

// The sequences of the paper's section 4, on which being green costs makespan. A few tenants begin
// by cycling over k - 1 pages, the repeaters, with a share of pages that are used only once, the
// polluters, that doubles from phase to phase. All tenants end with polluters alone. Each
// sequence's pages are in the inode numbered like its tenant, from 1. Fails like RunParallel.
absl::StatusOr<std::vector<Sequence>> RepeatersAndPolluters(const RepeaterConfig& config);

}  // namespace alphafs
