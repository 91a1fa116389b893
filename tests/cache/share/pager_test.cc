#include "cache/share/pager.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "cache/policy/layers.h"

namespace alphafs {
namespace {

constexpr size_t kPages = 16'384;
constexpr size_t kAlpha = 256;

PagerConfig Config(ShareMode share, bool green = false) {
  return {.policy = "lru", .cache = {kPages, kAlpha}, .share = share, .green = green};
}

// A Pager with one file for each tenant.
class Mount {
 public:
  explicit Mount(const PagerConfig& config) : pager_(Pager::Create(config)) {}

  Pager* operator->() { return pager_.get(); }

  // Reads the next `pages` of the tenant's file, or those from `first`. Returns the hits.
  size_t Read(const std::string& tenant, size_t pages, std::optional<PageIndex> first = {}) {
    File& file = files_.try_emplace(tenant, File{Ino{files_.size() + 1}}).first->second;
    const TenantId id = pager_->FindOrAddTenant(tenant);
    file.position = first.value_or(file.position);
    size_t hits = 0;
    for (std::vector<PageId> victims; pages-- > 0; victims.clear()) {
      hits += pager_->Request(id, {file.ino, file.position++}, Access::kRead, victims);
    }
    return hits;
  }

  void Wait(int seconds) {
    while (seconds-- > 0) pager_->Tick();
  }

  void Scan(const std::string& tenant, size_t pages, int seconds) {
    for (int i = 0; i < seconds; ++i) {
      Read(tenant, pages / seconds);
      pager_->Tick();
    }
  }

  TenantStats operator[](absl::string_view name) const {
    for (const TenantStats& tenant : pager_->Stats().tenants) {
      if (tenant.name == name) return tenant;
    }
    return {};
  }

 private:
  struct File {
    Ino ino;
    PageIndex position = 0;
  };
  std::unique_ptr<Pager> pager_;
  std::map<std::string, File> files_;
};

// The hit rate of a tenant that rereads 1,024 pages between another's scans.
double RereadHitRate(const PagerConfig& config, int seconds_per_scan) {
  constexpr int kRounds = 3;
  Mount mount(config);
  mount.Read("setup", 2 * kPages);
  mount.Read("db", 1024, 0);
  double hits = 0;
  for (int round = 0; round < kRounds; ++round) {
    mount.Scan("backup", 24'576, seconds_per_scan);
    hits += mount.Read("db", 1024, 0);
  }
  return hits / (kRounds * 1024);
}

TEST(Pager, AScanFlushesAnotherTenantFromAGlobalCache) {
  EXPECT_EQ(RereadHitRate(Config(ShareMode::kGlobal), 1), 0);
}

TEST(Pager, AGlobalCacheCountsJustAsItsPolicyAndTheLayersDo) {
  for (const absl::string_view name : PolicyNames()) {
    const PolicyConfig cache = {200, 16, kUnboundedHistory, 7};
    const auto pager = Pager::Create({std::string(name), cache});
    const auto policy = MakePolicy(name, cache);
    Layers layers(cache);
    const TenantId tenants[] = {pager->FindOrAddTenant("a"), pager->FindOrAddTenant("b")};
    std::mt19937_64 random(5);
    uint64_t evictions = 0;
    for (int i = 0; i < 20'000; ++i) {
      const PageId page = {Ino{random() % 3}, random() % 120};
      const auto access = static_cast<Access>(random() % 2);
      std::vector<PageId> got;
      std::vector<PageId> expected;
      ASSERT_EQ(pager->Request(tenants[i % 2], page, access, got),
                policy->Request(page, access, policy->size() >= cache.pages, expected));
      ASSERT_EQ(got, expected);
      evictions += !expected.empty();
      layers.Request(page);
    }
    const PagerStats stats = pager->Stats();
    EXPECT_EQ(stats.evictions, evictions);
    EXPECT_EQ(stats.optimum.evictions, layers.optimum().evictions);
    EXPECT_TRUE(stats.optimum.exact);
    EXPECT_EQ(stats.memory_impact, cache.pages * (stats.hits + kDefaultMissCost * stats.faults));
  }
}

class SharedPager : public testing::TestWithParam<ShareMode> {
 protected:
  Mount mount_{Config(GetParam())};
};

TEST_P(SharedPager, AScanLeavesASmallTenantItsPagesHoweverSlowTheScan) {
  for (const absl::string_view policy : PolicyNames()) {
    PagerConfig config = Config(GetParam());
    config.policy = std::string(policy);
    for (const int seconds : {1, 8, 96}) {
      EXPECT_EQ(RereadHitRate(config, seconds), 1) << policy << ", " << seconds << " s";
    }
  }
}

TEST_P(SharedPager, NothingIsEvictedWhileMemoryIsFree) {
  for (int round = 0; round < 30; ++round) {
    mount_.Read("large", kPages - 200, 0);
    mount_.Read("small", 100, 0);
    mount_.Read("other", 100, 0);
    mount_.Wait(round);
  }
  EXPECT_EQ(mount_->Stats().faults, kPages);
  EXPECT_EQ(mount_->Stats().evictions, 0);
}

TEST_P(SharedPager, EvictionsStayBatched) {
  for (int round = 0; round < 300; ++round) mount_.Read(std::to_string(round % 3), 1000);
  const PagerStats stats = mount_->Stats();
  EXPECT_EQ(stats.evictions * kAlpha, stats.faults - stats.pages);
}

TEST_P(SharedPager, IdleTenantsKeepAQuarterAtMostAndInTheEndNothing) {
  for (const char* tenant : {"a", "b", "c", "d"}) mount_.Read(tenant, kPages / 4);
  mount_.Scan("scan", 4 * kPages, 16);
  EXPECT_GE(mount_["scan"].pages, kPages * 3 / 4 - kAlpha);
  mount_.Scan("scan", 8 * kPages, 1024);
  EXPECT_EQ(mount_["scan"].pages, mount_->Stats().pages);
  EXPECT_EQ(mount_["scan"].quota, kPages);
}

TEST_P(SharedPager, APageStaysWithTheTenantThatBroughtItIn) {
  std::vector<PageId> victims;
  const TenantId a = mount_->FindOrAddTenant("a");
  const TenantId b = mount_->FindOrAddTenant("b");
  EXPECT_FALSE(mount_->Request(a, {Ino{1}, 0}, Access::kRead, victims));
  EXPECT_TRUE(mount_->Request(b, {Ino{1}, 0}, Access::kWrite, victims));
  EXPECT_FALSE(mount_->Request(b, {Ino{1}, 1}, Access::kRead, victims));
  EXPECT_EQ(mount_["a"].pages, 1);
  EXPECT_EQ(mount_["b"].pages, 1);
  EXPECT_EQ(mount_["b"].hits, 1);
  mount_->Forget({Ino{1}});
  EXPECT_EQ(mount_->Stats().pages, 0);
}

TEST_P(SharedPager, TheOptimumIsThatOfOneCacheOfFullSize) {
  Mount global(Config(ShareMode::kGlobal));
  Mount green(Config(GetParam(), /*green=*/true));
  for (Mount* mount : {&global, &green, &mount_}) {
    for (int round = 0; round < 6; ++round) mount->Read(round % 2 ? "a" : "b", 10'000, 0);
  }
  EXPECT_GT(global->Stats().optimum.evictions, 0);
  EXPECT_EQ(mount_->Stats().optimum.evictions, global->Stats().optimum.evictions);
  EXPECT_EQ(green->Stats().optimum.evictions, global->Stats().optimum.evictions);
}

TEST_P(SharedPager, CanBeSwitchedOnWithoutLosingTrackOfWhoHoldsWhat) {
  Mount mount(Config(ShareMode::kGlobal));
  mount.Read("db", 1024, 0);
  mount.Read("backup", 5000);
  mount->Reconfigure(Config(GetParam()));
  EXPECT_EQ(mount["db"].pages, 1024);
  mount.Scan("backup", 2 * kPages, 8);
  EXPECT_EQ(mount.Read("db", 1024, 0), 1024);
}

INSTANTIATE_TEST_SUITE_P(Modes, SharedPager,
                         testing::Values(ShareMode::kEqual, ShareMode::kDetPar,
                                         ShareMode::kRandPar));

TEST(Pager, BoxesGiveEachTenantATurnAtMoreThanAnEqualShare) {
  for (const ShareMode mode : {ShareMode::kDetPar, ShareMode::kRandPar}) {
    Mount mount(Config(mode));
    std::map<std::string, uint64_t> largest;
    for (int round = 0; round < 2000; ++round) {
      mount.Read(std::to_string(round % 4), 512);
      if (round < 4) continue;
      for (const TenantStats& tenant : mount->Stats().tenants) {
        largest[tenant.name] = std::max(largest[tenant.name], tenant.pages);
        ASSERT_GE(tenant.quota, kPages / 8);
      }
    }
    for (const auto& [name, pages] : largest) EXPECT_GT(pages, kPages / 3) << name;
  }
}

// The hit rate of eight tenants that each loop over a little more than an eighth of the cache. The
// one that has had the least of the model's time goes next.
double CrowdedLoopsHitRate(ShareMode share) {
  constexpr int kRequests = 500'000;
  const auto pager = Pager::Create({.policy = "lru", .cache = {4096, 64}, .share = share});
  struct Looper {
    TenantId id;
    uint64_t time = 0;
    PageIndex next = 0;
  };
  std::vector<Looper> loopers(8);
  for (size_t i = 0; i < loopers.size(); ++i)
    loopers[i].id = pager->FindOrAddTenant(std::to_string(i));
  std::vector<PageId> victims;
  for (int i = 0; i < kRequests; ++i, victims.clear()) {
    Looper& looper = *std::ranges::min_element(loopers, {}, &Looper::time);
    const PageId page = {Ino{static_cast<uint32_t>(looper.id)}, looper.next++ % 600};
    looper.time += pager->Request(looper.id, page, Access::kRead, victims) ? 1 : kDefaultMissCost;
  }
  return static_cast<double>(pager->Stats().hits) / kRequests;
}

TEST(Pager, BoxesRescueLoopsThatAllMissOnEqualShares) {
  EXPECT_EQ(CrowdedLoopsHitRate(ShareMode::kGlobal), 0);
  EXPECT_EQ(CrowdedLoopsHitRate(ShareMode::kEqual), 0);
  EXPECT_GT(CrowdedLoopsHitRate(ShareMode::kDetPar), 0.9);
  EXPECT_GT(CrowdedLoopsHitRate(ShareMode::kRandPar), 0.7);
}

TEST(Pager, TenantsBeyondTheBoundShareOneUntilANameIsRecycled) {
  Mount mount(Config(ShareMode::kDetPar));
  const TenantId first = mount->FindOrAddTenant("0");
  for (size_t i = 0; i < kMaxTenants + 10; ++i) mount.Read(std::to_string(i), 1);
  EXPECT_EQ(mount->Stats().tenants.size(), kMaxTenants + 1);
  EXPECT_EQ(mount[kOverflowTenant].faults, 10);

  mount.Wait(59);
  for (size_t i = 1; i < kMaxTenants; ++i) mount.Read(std::to_string(i), 1);
  EXPECT_EQ(mount->FindOrAddTenant("early"), mount->FindOrAddTenant(kOverflowTenant));
  mount.Wait(1);
  mount.Read("late", 3);
  EXPECT_EQ(mount["0"].name, "");

  std::vector<PageId> victims;
  mount->Request(first, {Ino{999}, 0}, Access::kRead, victims);
  EXPECT_EQ(mount["late"].faults, 3);
  EXPECT_EQ(mount[kOverflowTenant].faults, 11);
}

TEST(GreenPager, SpendsTimeAtEachHeightInInverseProportionToIt) {
  Mount mount({.policy = "lru", .cache = {32, 2}, .green = true});
  std::map<size_t, double> time;
  for (int i = 0; i < 1'000'000; ++i) {
    ++time[mount->limit()];
    mount.Read("scan", 1);
  }
  ASSERT_EQ(time.size(), 4);
  for (const size_t height : {8, 16, 32})
    EXPECT_NEAR(time[height] * height / (time[4] * 4), 1, 0.2);
}

TEST(GreenPager, FallsToTheFloorWhenIdleAndStaysThere) {
  Mount mount(Config(ShareMode::kGlobal, /*green=*/true));
  EXPECT_EQ(mount->limit(), kPages / 8);
  while (mount->Stats().pages <= kPages / 4) mount.Read("scan", 100);
  mount.Wait(2);
  EXPECT_GT(mount->limit(), kPages / 4);
  for (int second = 0; second < 100; ++second) {
    mount.Wait(1);
    ASSERT_EQ(mount->limit(), kPages / 8);
  }
  for (std::vector<PageId> victims; mount->Shrink(victims);) continue;
  EXPECT_LE(mount->Stats().pages, kPages / 8);
  EXPECT_GT(mount->Stats().pages, kPages / 8 - kAlpha);
}

TEST(Pager, FaultsAloneBringAShrunkenCacheWithinItsLimit) {
  Mount mount({.policy = "lru", .cache = {100, 1}});
  mount.Read("scan", 100);
  mount->Reconfigure({.policy = "lru", .cache = {10, 1}});
  mount.Read("scan", 90);
  EXPECT_EQ(mount->Stats().pages, 10);
}

}  // namespace
}  // namespace alphafs
