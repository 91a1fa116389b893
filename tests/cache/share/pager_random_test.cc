// Random calls on a Pager, held against the set of pages that its own answers say are cached.
#include <gtest/gtest.h>

#include <random>
#include <set>
#include <string>
#include <vector>

#include "cache/share/pager.h"

namespace alphafs {
namespace {

class RandomPager : public testing::Test {
 protected:
  void Start(uint64_t seed) {
    random_.seed(seed);
    config_ = RandomConfig();
    pager_ = Pager::Create(config_);
    cached_.clear();
    ids_ = {TenantId{}};
    names_ = seed % 4 == 0 ? 3 * kMaxTenants : 1 + Below(6);
    expected_ = {};
  }

  void Step() {
    const size_t action = Below(1000);
    std::vector<PageId> victims;
    if (action < 800) {
      Request(victims);
    } else if (action < 870) {
      Prefetch(victims);
    } else if (action < 900) {
      ids_.push_back(pager_->FindOrAddTenant(std::to_string(Below(names_))));
    } else if (action < 920) {
      const PageId from = RandomPage();
      const PageRange range = {from.ino, from.index, Below(4) ? from.index + 9 : kEndOfFile};
      pager_->Forget(range);
      std::erase_if(cached_, [&](PageId page) { return range.Contains(page); });
    } else if (action < 950) {
      ASSERT_EQ(pager_->Shrink(victims), cached_.size() > pager_->limit());
      Remove(victims, 1);
    } else if (action < 955) {
      ASSERT_EQ(pager_->EvictUncounted(victims), !cached_.empty());
      Remove(victims, 1);
    } else if (action < 995) {
      for (size_t ticks = Below(20) ? 1 : 70; ticks > 0; --ticks) pager_->Tick();
    } else {
      Reconfigure();
    }
    CheckStats();
  }

 private:
  size_t Below(size_t bound) { return random_() % bound; }
  PageId RandomPage() { return {Ino{Below(5)}, Below(1 + Below(200))}; }
  TenantId RandomTenant() { return ids_[Below(ids_.size())]; }

  PagerConfig RandomConfig() {
    const size_t pages = 2 + Below(Below(3) ? 300 : 8);
    return {.policy = std::string(PolicyNames()[Below(PolicyNames().size())]),
            .cache = {pages, 1 + Below(1 + Below(pages - 1)),
                      Below(3) ? 1 + Below(8) : kUnboundedHistory, random_()},
            .share = static_cast<ShareMode>(Below(4)),
            .green = Below(3) == 0};
  }

  void Reconfigure() {
    const PagerConfig other = RandomConfig();
    if (Below(3) == 0) config_.policy = other.policy;
    if (Below(3) == 0) config_.share = other.share;
    if (Below(2) == 0) config_.green = other.green;
    if (Below(6) == 0) config_.cache.history = other.cache.history;
    if (Below(6) == 0) config_.cache.seed = other.cache.seed;
    if (Below(2) == 0) {
      config_.cache.pages = other.cache.pages;
      config_.cache.alpha = other.cache.alpha;
    }
    pager_->Reconfigure(config_);
  }

  void Request(std::vector<PageId>& victims) {
    const PageId page = RandomPage();
    const size_t limit = pager_->limit();
    const bool hit = pager_->Request(RandomTenant(), page, static_cast<Access>(Below(2)), victims);
    ASSERT_EQ(hit, cached_.contains(page));
    ++(hit ? expected_.hits : expected_.faults);
    Load(page, limit, victims);
  }

  void Prefetch(std::vector<PageId>& victims) {
    const PageId page = RandomPage();
    const size_t limit = pager_->limit();
    pager_->Prefetch(RandomTenant(), page, victims);
    Load(page, limit, victims);
  }

  void Load(PageId page, size_t limit, const std::vector<PageId>& victims) {
    const size_t before = cached_.size();
    ASSERT_EQ(victims.empty(), cached_.contains(page) || before < limit);
    Remove(victims, before > limit ? 2 : 1);
    cached_.insert(page);
    ASSERT_LE(cached_.size(), std::max(before, limit));
  }

  void Remove(const std::vector<PageId>& victims, size_t evictions) {
    ASSERT_LE(victims.size(), evictions * config_.cache.alpha);
    for (const PageId page : victims) ASSERT_EQ(cached_.erase(page), 1);
  }

  void CheckStats() {
    const PagerStats stats = pager_->Stats();
    ASSERT_EQ(stats.pages, cached_.size());
    ASSERT_EQ(stats.hits, expected_.hits);
    ASSERT_EQ(stats.faults, expected_.faults);
    ASSERT_LE(stats.limit, config_.cache.pages);
    ASSERT_GE(stats.limit, config_.cache.pages / (config_.green ? kDefaultGreenRange : 1));
    ASSERT_GE(stats.optimum.evictions, expected_.optimum.evictions);
    ASSERT_GE(stats.memory_impact, expected_.memory_impact);
    ASSERT_LE(stats.tenants.size(), kMaxTenants + 1);
    uint64_t pages = 0;
    uint64_t quotas = 0;
    for (const TenantStats& tenant : stats.tenants) {
      pages += tenant.pages;
      quotas += tenant.quota;
    }
    ASSERT_EQ(pages, cached_.size());
    ASSERT_TRUE(quotas <= stats.limit || config_.share == ShareMode::kGlobal);
    expected_ = stats;
  }

  std::mt19937_64 random_;
  PagerConfig config_;
  std::unique_ptr<Pager> pager_;
  std::set<PageId> cached_;
  std::vector<TenantId> ids_;  // All that were ever returned.
  size_t names_ = 0;
  PagerStats expected_;
};

TEST_F(RandomPager, HitsAlwaysAgreeWithTheVictims) {
  for (uint64_t seed = 0; seed < 60; ++seed) {
    Start(seed);
    for (int step = 0; step < 8000; ++step) {
      ASSERT_NO_FATAL_FAILURE(Step()) << "seed " << seed << ", step " << step;
    }
  }
}

}  // namespace
}  // namespace alphafs
