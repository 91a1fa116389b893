// Divides memory among tenants by handing each a series of boxes. A scheduler is oblivious: it
// knows which tenants are active and nothing of their requests, which is why the model and the
// mount can share it.
//
// Time is counted in misses here, so that a box of height j lasts j. Not thread-safe.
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
  bool is_new = false;  // It begins with this step.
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
  bool may_stall = true;  // If not, every active tenant always has at least k/2r of r tenants.
};

// An equal share for each active tenant, in a box that never ends.
std::unique_ptr<BoxScheduler> MakeEqual(const SchedulerConfig& config);
std::unique_ptr<BoxScheduler> MakeDetPar(const SchedulerConfig& config);
std::unique_ptr<BoxScheduler> MakeRandPar(const SchedulerConfig& config);

// One of the above. `global` has no boxes, and so no scheduler.
std::unique_ptr<BoxScheduler> MakeScheduler(ShareMode mode, const SchedulerConfig& config);

}  // namespace alphafs
