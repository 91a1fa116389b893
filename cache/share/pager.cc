#include "cache/share/pager.h"

#include <cmath>
#include <optional>
#include <utility>

#include "cache/policy/layers.h"
#include "cache/share/division.h"
#include "cache/share/green_limit.h"
#include "cache/share/tenant_table.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

std::unique_ptr<Division> MakeDivision(const PagerConfig& config) {
  return config.share == ShareMode::kGlobal ? MakeUndivided(config) : MakePartitions(config);
}

void CheckConfig(const PagerConfig& config) {
  ALPHAFS_CHECK(std::ranges::count(PolicyNames(), config.policy) == 1);
  ALPHAFS_CHECK(config.cache.alpha >= 1 && config.cache.alpha < config.cache.pages);
}

class PagerImpl final : public Pager {
 public:
  explicit PagerImpl(const PagerConfig& config)
      : config_(config),
        division_(MakeDivision(config)),
        limit_(config.cache.pages),
        alpha_(config.cache.alpha) {
    if (config.green) green_.emplace(config.cache.pages, config.cache.seed);
    if (NeedsLayers()) layers_.emplace(config.cache);
    UpdateLimit();
  }

  TenantId FindOrAddTenant(absl::string_view name) override { return tenants_.FindOrAdd(name); }

  bool Request(TenantId tenant, PageId page, Access access, std::vector<PageId>& victims) override {
    const TenantSlot slot = tenants_.Touch(tenant);
    if (division_->size() > limit_ && !division_->Contains(page)) Shrink(victims);
    const size_t before = victims.size();
    const bool hit = division_->Request(slot, page, access, victims);
    if (victims.size() > before) ++evictions_;
    ++(hit ? hits_ : faults_);
    tenants_.Count(slot, hit);
    if (layers_) layers_->Request(page);
    AdvanceTime(hit ? 1 : kDefaultMissCost);
    return hit;
  }

  void Prefetch(TenantId tenant, PageId page, std::vector<PageId>& victims) override {
    if (division_->Contains(page)) return;
    Shrink(victims);
    const size_t before = victims.size();
    division_->Prefetch(tenants_.Touch(tenant), page, victims);
    if (victims.size() > before) ++evictions_;
    AdvanceTime(kDefaultMissCost);
  }

  void Forget(PageRange range) override {
    division_->Forget(range);
    if (layers_) layers_->Forget(range);
  }

  bool Shrink(std::vector<PageId>& victims) override {
    if (division_->size() <= limit_) return false;
    division_->Evict(victims);
    ++evictions_;
    return true;
  }

  bool EvictUncounted(std::vector<PageId>& victims) override {
    if (division_->size() == 0) return false;
    division_->Evict(victims);
    return true;
  }

  bool Tick() override {
    tenants_.Tick();
    if (green_) {
      green_->Tick();
      UpdateLimit();
    }
    const bool more = division_->Tick();
    return (layers_ && TrimHistory(*layers_)) || more;
  }

  void Reconfigure(const PagerConfig& config) override {
    CheckConfig(config);
    const Optimum so_far = optimum();
    const PagerConfig old = std::exchange(config_, config);
    const PolicyConfig& cache = config.cache;
    const bool new_history = cache.history != old.cache.history;
    const bool new_seed = cache.seed != old.cache.seed;
    const bool rebuild =
        config.policy != old.policy || config.share != old.share || new_history || new_seed;

    if (rebuild) {
      std::unique_ptr<Division> successor = MakeDivision(config);
      division_->MoveTo(*successor);
      division_ = std::move(successor);
      SetLimit(cache.pages, cache.alpha);
    }
    if (!config.green) {
      green_.reset();
    } else if (!green_ || new_seed || cache.pages != old.cache.pages) {
      green_.emplace(cache.pages, cache.seed);
    }
    UpdateLimit();

    // The optimum is counted by `layers_` or by the policy. That counter is kept if possible, and a
    // new one adds to the count so far.
    if (layers_ && !new_history && (NeedsLayers() || !rebuild)) {
      if (cache.pages != old.cache.pages || cache.alpha != old.cache.alpha) {
        layers_->Resize(cache.pages, cache.alpha);
      }
    } else if (rebuild || NeedsLayers()) {
      earlier_optimum_ = {.evictions = so_far.evictions, .exact = hits_ + faults_ == 0};
      layers_.reset();
      if (NeedsLayers()) layers_.emplace(cache);
    }
  }

  size_t limit() const override { return limit_; }

  PagerStats Stats() const override {
    const double impact = earlier_impact_ + static_cast<double>(limit_) * time_at_limit_;
    PagerStats stats{
        .pages = division_->size(),
        .limit = limit_,
        .hits = hits_,
        .faults = faults_,
        .evictions = evictions_,
        .optimum = optimum(),
        .memory_impact = impact < std::ldexp(1, 64) ? static_cast<uint64_t>(impact) : UINT64_MAX};
    for (TenantSlot slot = 0; slot < tenants_.entries().size(); ++slot) {
      const TenantTable::Entry& tenant = tenants_.entries()[slot];
      const size_t pages = division_->pages(slot);
      if (tenant.name == kOverflowTenant && tenant.hits + tenant.faults + pages == 0) continue;
      stats.tenants.push_back(
          {tenant.name, tenant.hits, tenant.faults, pages, division_->quota(slot)});
    }
    return stats;
  }

 private:
  // The optimum is always that of one cache of k pages. A policy cannot supply it if it sees only
  // one tenant's requests, or a smaller limit under `green`.
  bool NeedsLayers() const { return config_.green || !division_->optimum(); }

  Optimum optimum() const {
    const Optimum since = layers_ ? layers_->optimum() : *division_->optimum();
    return {earlier_optimum_.evictions + since.evictions, earlier_optimum_.exact && since.exact};
  }

  void AdvanceTime(uint64_t cost) {
    time_at_limit_ += cost;
    if (!green_) return;
    green_->AdvanceTime(cost);
    UpdateLimit();
  }

  void UpdateLimit() {
    const PolicyConfig& cache = config_.cache;
    const size_t limit = green_ ? green_->height() : cache.pages;
    const size_t alpha = limit < cache.pages ? AlphaWithin(limit, cache.alpha) : cache.alpha;
    if (limit == limit_ && alpha == alpha_) return;
    SetLimit(limit, alpha);
    division_->Resize(limit, alpha);
  }

  void SetLimit(size_t limit, size_t alpha) {
    earlier_impact_ += static_cast<double>(limit_) * std::exchange(time_at_limit_, 0);
    limit_ = limit;
    alpha_ = alpha;
  }

  PagerConfig config_;
  TenantTable tenants_;
  std::unique_ptr<Division> division_;
  std::optional<GreenLimit> green_;
  size_t limit_;  // The limit and α that `division_` was last given.
  size_t alpha_;

  uint64_t hits_ = 0;
  uint64_t faults_ = 0;
  uint64_t evictions_ = 0;
  double earlier_impact_ = 0;   // The memory impact up to the last change of the limit.
  uint64_t time_at_limit_ = 0;  // The model time since then.

  std::optional<Layers> layers_;  // Counts the optimum, unless `division_` does.
  Optimum earlier_optimum_;       // What was counted before the present counter began.
};

}  // namespace

std::unique_ptr<Pager> Pager::Create(const PagerConfig& config) {
  CheckConfig(config);
  return std::make_unique<PagerImpl>(config);
}

}  // namespace alphafs
