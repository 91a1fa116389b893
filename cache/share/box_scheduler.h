// Divides memory among tenants by handing each a series of *boxes*. A box of height j lends a
// tenant j pages for as long as j misses take. Time is counted in misses here, so that box lasts j.
// A *step* is a stretch of time in which no box begins or ends.
//
// A scheduler is oblivious: it knows which tenants are active and nothing of their requests, which
// is why the models and the mount can share it. The algorithms are those of Agrawal et al., "Online
// Parallel Paging with Optimal Makespan" (SPAA 2022), which this folder calls the paper. Quotas or
// a run of a model owns each scheduler. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "absl/types/span.h"
#include "cache/share/share_mode.h"

namespace alphafs {

// A scheduler needs this many pages for each tenant.
inline constexpr size_t kMinPagesPerTenant = 4;

struct Box {
  size_t height = 0;    // 0 for a tenant that has to wait.
  uint64_t left = 0;    // The time from the start of this step to the end of the box.
  bool is_new = false;  // The box begins with this step.
};

class BoxScheduler {
 public:
  virtual ~BoxScheduler() = default;

  // Begins the next step and returns its length. Sets boxes[t] for each t in `active`, which is
  // sorted and not empty; their heights add up to at most k. A tenant that is left out has
  // finished, and may return only after Restart().
  virtual uint64_t Step(absl::Span<const size_t> active, absl::Span<Box> boxes) = 0;

  // Abandons the current boxes, so that the next step can admit new tenants.
  virtual void Restart() = 0;
};

struct SchedulerConfig {
  size_t pages = 0;  // k
  uint64_t seed = 0;
  // Whether a tenant may be left without memory. If not, each of r active tenants has at least k/2r
  // pages, where DET-PAR counts r at the start of its phase.
  bool may_stall = true;
};

// An equal share for each active tenant, in a box that never ends.
std::unique_ptr<BoxScheduler> MakeEqual(const SchedulerConfig& config);
std::unique_ptr<BoxScheduler> MakeDetPar(const SchedulerConfig& config);
std::unique_ptr<BoxScheduler> MakeRandPar(const SchedulerConfig& config);

// One of the above, or null for `global`, which has no boxes.
std::unique_ptr<BoxScheduler> MakeScheduler(ShareMode mode, const SchedulerConfig& config);

}  // namespace alphafs
