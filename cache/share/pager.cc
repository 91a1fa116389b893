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

  TenantId FindOrAddTenant(absl::string_view name) override { return tenants_.Find(name); }

  bool Request(TenantId tenant, PageId page, Access access, std::vector<PageId>& victims) override {
    const TenantSlot slot = tenants_.Visit(tenant);
    if (division_->size() > limit_ && !division_->Contains(page)) Shrink(victims);
    const size_t before = victims.size();
    const bool hit = division_->Request(slot, page, access, victims);
    if (victims.size() > before) ++evictions_;
    ++(hit ? hits_ : faults_);
    tenants_.Count(slot, hit);
    if (layers_) layers_->Request(page);
    Spend(hit ? 1 : kDefaultMissCost);
    return hit;
  }

  void Prefetch(TenantId tenant, PageId page, std::vector<PageId>& victims) override {
    if (division_->Contains(page)) return;
    Shrink(victims);
    const size_t before = victims.size();
    division_->Prefetch(tenants_.Visit(tenant), page, victims);
    if (victims.size() > before) ++evictions_;
    Spend(kDefaultMissCost);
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

  void Tick() override {
    tenants_.Tick();
    if (green_) {
      green_->Tick();
      UpdateLimit();
    }
    division_->Tick();
    if (layers_) TrimSome(*layers_);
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
      std::unique_ptr<Division> heir = MakeDivision(config);
      division_->MoveTo(*heir);
      division_ = std::move(heir);
      SetLimit(cache.pages, cache.alpha);
    }
    if (!config.green) {
      green_.reset();
    } else if (!green_ || new_seed || cache.pages != old.cache.pages) {
      green_.emplace(cache.pages, cache.seed);
    }
    UpdateLimit();

    // Whatever counts the optimum carries on if it can. A new counter adds to the count so far.
    if (layers_ && !new_history && (NeedsLayers() || !rebuild)) {
      if (cache.pages != old.cache.pages || cache.alpha != old.cache.alpha) {
        layers_->Resize(cache.pages, cache.alpha);
      }
    } else if (rebuild || NeedsLayers()) {
      carried_ = {.evictions = so_far.evictions, .exact = hits_ + faults_ == 0};
      layers_.reset();
      if (NeedsLayers()) layers_.emplace(cache);
    }
  }

  size_t limit() const override { return limit_; }

  PagerStats Stats() const override {
    const double impact = impact_ + static_cast<double>(limit_) * time_at_limit_;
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
  // The optimum is always that of one cache of k pages, which a policy in a box does not see.
  bool NeedsLayers() const { return config_.green || !division_->optimum(); }

  Optimum optimum() const {
    const Optimum since = layers_ ? layers_->optimum() : *division_->optimum();
    return {carried_.evictions + since.evictions, carried_.exact && since.exact};
  }

  void Spend(uint64_t cost) {
    time_at_limit_ += cost;
    if (!green_) return;
    green_->Spend(cost);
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
    impact_ += static_cast<double>(limit_) * std::exchange(time_at_limit_, 0);
    limit_ = limit;
    alpha_ = alpha;
  }

  PagerConfig config_;
  TenantTable tenants_;
  std::unique_ptr<Division> division_;
  std::optional<GreenLimit> green_;
  size_t limit_;  // These two are as `division_` knows them.
  size_t alpha_;

  uint64_t hits_ = 0;
  uint64_t faults_ = 0;
  uint64_t evictions_ = 0;
  double impact_ = 0;  // Up to the last change of the limit.
  uint64_t time_at_limit_ = 0;

  std::optional<Layers> layers_;  // Counts the optimum, unless `division_` does.
  Optimum carried_;               // From before the present counter.
};

}  // namespace

std::unique_ptr<Pager> Pager::Create(const PagerConfig& config) {
  CheckConfig(config);
  return std::make_unique<PagerImpl>(config);
}

}  // namespace alphafs
