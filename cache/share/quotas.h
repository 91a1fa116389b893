// Turns a scheduler's boxes into *quotas*, the pages that each tenant is entitled to, for tenants
// that come, go and pause at any time.
//
// Boxes run on model time, in which all active tenants work at once: r tenants advance it by one
// unit for every r units of their hits and misses. A tenant that makes no request for more than
// kIdleTicks is *idle*. The scheduler takes it for finished and gives it no more boxes, but it may
// well come back, so it keeps a claim to the pages that it has. All such claims together take a
// quarter of the cache at most, the smallest are met first, and what one tenant may claim halves
// every kHalfLifeTicks. A partitioned Division owns this object. Not thread-safe.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "cache/share/box_scheduler.h"
#include "cache/share/tenant_table.h"

namespace alphafs {

using PagesByTenant = std::array<size_t, kTenantSlots>;

class Quotas {
 public:
  static constexpr uint64_t kIdleTicks = 5;
  static constexpr uint64_t kHalfLifeTicks = 60;

  // `cached` is what each tenant holds. It is the caller's to update, and must outlive this object.
  Quotas(ShareMode mode, size_t limit, uint64_t seed, const PagesByTenant& cached);

  // Notes that `tenant` is making a request, and gives it a box if it was idle.
  void MarkActive(TenantSlot tenant);

  // Lets the model time of one request pass. Requires an active tenant.
  void AdvanceTime(uint64_t cost);

  void Tick();
  void Resize(size_t limit);

  // The quotas add up to no more than the limit.
  size_t quota(TenantSlot tenant) const { return quotas_[tenant]; }
  bool idle(TenantSlot tenant) const { return idle_ticks_[tenant] > kIdleTicks; }

 private:
  void NextStep();
  void ComputeQuotas();

  const ShareMode mode_;
  const PagesByTenant& cached_;
  uint64_t seed_;
  size_t limit_ = 0;
  size_t scheduled_pages_ = 0;  // The scheduler's k, which has room for any number of tenants.
  std::unique_ptr<BoxScheduler> scheduler_;
  int64_t work_left_ = 0;  // The cost of the requests that this step of the scheduler has left.

  std::vector<TenantSlot> active_;                   // Sorted.
  std::array<uint64_t, kTenantSlots> idle_ticks_{};  // Ticks since the last request.
  std::array<Box, kTenantSlots> boxes_{};
  PagesByTenant quotas_{};
};

}  // namespace alphafs
