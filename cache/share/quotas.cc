#include "cache/share/quotas.h"

#include <algorithm>

#include "absl/numeric/int128.h"

namespace alphafs {

Quotas::Quotas(ShareMode mode, size_t limit, uint64_t seed, const PagesByTenant& cached)
    : mode_(mode), cached_(cached), seed_(seed) {
  idle_ticks_.fill(kIdleTicks + 1);
  Resize(limit);
}

void Quotas::MarkActive(TenantSlot tenant) {
  const bool was_idle = idle(tenant);
  idle_ticks_[tenant] = 0;
  if (!was_idle) return;
  active_.insert(std::ranges::lower_bound(active_, tenant), tenant);
  scheduler_->Restart();
  NextStep();
}

void Quotas::AdvanceTime(uint64_t cost) {
  work_left_ -= static_cast<int64_t>(cost);
  if (work_left_ <= 0) NextStep();
}

void Quotas::Tick() {
  for (uint64_t& ticks : idle_ticks_) ++ticks;
  if (std::erase_if(active_, [&](TenantSlot tenant) { return idle(tenant); }) > 0) {
    NextStep();
  } else {
    ComputeQuotas();
  }
}

void Quotas::Resize(size_t limit) {
  limit_ = limit;
  scheduled_pages_ = std::max(limit, kMinPagesPerTenant * kTenantSlots);
  scheduler_ =
      MakeScheduler(mode_, {.pages = scheduled_pages_, .seed = seed_++, .may_stall = false});
  NextStep();
}

void Quotas::NextStep() {
  if (!active_.empty()) {
    const uint64_t length = scheduler_->Step(active_, absl::MakeSpan(boxes_));
    work_left_ = length * kDefaultMissCost * active_.size();
  }
  ComputeQuotas();
}

void Quotas::ComputeQuotas() {
  quotas_.fill(0);
  std::vector<TenantSlot> claimants;
  for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
    if (idle(tenant) && cached_[tenant] > 0) claimants.push_back(tenant);
  }
  std::ranges::sort(claimants, {}, [&](TenantSlot t) { return std::pair(cached_[t], t); });

  const size_t idle_share = limit_ / 4;
  size_t claimed = 0;
  for (const TenantSlot tenant : claimants) {
    const uint64_t halvings = std::min<uint64_t>(idle_ticks_[tenant] / kHalfLifeTicks, 63);
    quotas_[tenant] = std::min({cached_[tenant], idle_share >> halvings, idle_share - claimed});
    claimed += quotas_[tenant];
  }
  for (const TenantSlot tenant : active_) {
    quotas_[tenant] = absl::Uint128Low64(absl::uint128(boxes_[tenant].height) * (limit_ - claimed) /
                                         scheduled_pages_);
  }
}

}  // namespace alphafs
