// What every policy promises its caller, and which pages each one chooses.
#include "cache/policy/policy.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <set>
#include <string>

#include "cache/policy/layers.h"
#include "tests/cache/policy/replay.h"

namespace alphafs {
namespace {

using Pages = std::vector<PageId>;

TEST(Registry, MakesTheDefaultAndNothingUnknown) {
  EXPECT_NE(MakePolicy(DefaultPolicyName(), {.pages = 2}), nullptr);
  EXPECT_EQ(MakePolicy("min", {.pages = 2}), nullptr);
}

// Calls a policy at random, and checks its answers against a plain set of pages.
class RandomCaller {
 public:
  RandomCaller(absl::string_view name, int seed) : random_(seed), name_(name) {
    config_ = RandomConfig(random_, 60);
    config_.history = std::array<uint64_t, 3>{1, 8, kUnboundedHistory}[seed % 3];
    policy_ = MakePolicy(name, config_);
    layers_.emplace(config_);
  }

  void Run() {
    for (PageId page : MixedRequests(random_, 150, 4000)) {
      page.ino = Ino{page.index % 2};
      Call(page);
      ASSERT_EQ(policy_->size(), cached_.size());
      ASSERT_EQ(policy_->Contains(page), cached_.contains(page));
      if (const std::optional<Optimum> optimum = policy_->optimum()) {
        ASSERT_EQ(optimum->evictions, layers_->optimum().evictions);
      }
      if (testing::Test::HasFailure()) return;
    }
  }

 private:
  void Call(PageId page) {
    const uint64_t dice = random_() % 200;
    if (dice == 0) {
      Resize();
    } else if (dice < 5) {
      Forget({page.ino, page.index, dice == 1 ? kEndOfFile : page.index + random_() % 9});
    } else if (dice < 10 && !cached_.empty()) {
      Pages victims;
      policy_->Evict(victims);
      Remove(victims);
    } else {
      Bring(page, /*prefetch=*/dice < 40 && !cached_.contains(page));
    }
  }

  void Resize() {
    config_ = RandomConfig(random_, 60);
    policy_->Resize(config_.pages, config_.alpha);
    layers_->Resize(config_.pages, config_.alpha);
    if (random_() % 2 == 0 && policy_->optimum()) {
      EXPECT_EQ(policy_->Trim(), layers_->Trim());
    }
  }

  void Forget(PageRange range) {
    policy_->Forget(range);
    layers_->Forget(range);
    std::erase_if(cached_, [&](PageId page) { return range.Contains(page); });
  }

  void Bring(PageId page, bool prefetch) {
    // A tenant is sometimes let over its k, and sometimes held under it.
    const bool full = !cached_.empty() && (cached_.size() >= config_.pages) == (random_() % 20 > 0);
    const bool hit = cached_.contains(page);
    Pages victims;
    if (prefetch) {
      policy_->Prefetch(page, full, victims);
    } else {
      const Access access = random_() % 3 == 0 ? Access::kWrite : Access::kRead;
      EXPECT_EQ(policy_->Request(page, access, full, victims), hit);
      layers_->Request(page);
    }
    EXPECT_EQ(!victims.empty(), full && !hit);
    if (!victims.empty()) Remove(victims);
    cached_.insert(page);
  }

  void Remove(const Pages& victims) {
    const size_t most = std::min(config_.alpha, cached_.size());
    EXPECT_TRUE(victims.size() == most ||
                (name_ == "mark" && !victims.empty() && victims.size() < most));
    for (const PageId page : victims) EXPECT_EQ(cached_.erase(page), 1U);
  }

  std::mt19937_64 random_;
  absl::string_view name_;
  PolicyConfig config_;
  std::unique_ptr<Policy> policy_;
  std::optional<Layers> layers_;
  std::set<PageId> cached_;
};

class EveryPolicy : public testing::TestWithParam<absl::string_view> {};
INSTANTIATE_TEST_SUITE_P(, EveryPolicy,
                         testing::ValuesIn(PolicyNames().begin(), PolicyNames().end()),
                         [](const auto& info) { return std::string(info.param); });

TEST_P(EveryPolicy, KeepsItsContractUnderRandomCalls) {
  for (int seed = 0; seed < 30 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    RandomCaller(GetParam(), seed).Run();
  }
}

TEST_P(EveryPolicy, KeepsPagesReadAheadUntilTheyAreRequested) {
  constexpr size_t kPages = 1024;
  constexpr PageIndex kWindow = 64;
  const auto policy = MakePolicy(GetParam(), {.pages = kPages, .alpha = 8});
  int faults = 0;
  Pages victims;
  for (PageIndex next = 0; next < 40 * kPages; ++next) {
    policy->Prefetch(Page(next), policy->size() >= kPages, victims);
    if (next < kWindow) continue;
    faults +=
        !policy->Request(Page(next - kWindow), Access::kRead, policy->size() >= kPages, victims);
  }
  // α-Mark unmarks them with all the others once a phase, and then loses a few by chance.
  EXPECT_LE(faults, GetParam() == "mark" ? 200 : 0);
}

TEST_P(EveryPolicy, DoesNotCareHowPagesAreNumbered) {
  std::mt19937_64 random(1);
  const Requests dense = MixedRequests(random, 300, 10000);
  Requests sparse;
  for (const PageId page : dense) sparse.push_back({Ino{page.index % 7}, ~page.index << 30});
  const PolicyConfig config{.pages = 32, .alpha = 4};
  EXPECT_EQ(Evictions(GetParam(), config, dense), Evictions(GetParam(), config, sparse));
}

Pages FirstVictims(absl::string_view name, const PolicyConfig& config,
                   std::initializer_list<PageIndex> indexes) {
  const auto policy = MakePolicy(name, config);
  for (const PageIndex index : indexes) {
    if (Pages victims = Serve(*policy, config.pages, Page(index)); !victims.empty()) return victims;
  }
  return {};
}

TEST(Lru, EvictsTheLeastRecentlyRequested) {
  EXPECT_EQ(FirstVictims("lru", {4, 2}, {1, 2, 3, 4, 1, 3, 5}), (Pages{Page(2), Page(4)}));
}

TEST(Fifo, EvictsTheFirstLoaded) {
  EXPECT_EQ(FirstVictims("fifo", {4, 2}, {1, 2, 3, 4, 1, 3, 5}), (Pages{Page(1), Page(2)}));
}

TEST(Mark, EvictsFewerThanAlphaRatherThanAMarkedPage) {
  const auto policy = MakePolicy("mark", {.pages = 4, .alpha = 3});
  for (PageIndex index = 0; index < 7; ++index) Serve(*policy, 4, Page(index));
  const Pages victims = Serve(*policy, 4, Page(7));
  ASSERT_EQ(victims.size(), 1U);
  EXPECT_LT(victims[0].index, 4U);
}

TEST(Mark, DrawsEveryPairOfVictimsEquallyOften) {
  std::map<std::pair<PageId, PageId>, int> pairs;
  for (uint64_t seed = 0; seed < 6000; ++seed) {
    const Pages victims = FirstVictims("mark", {4, 2, 8, seed}, {1, 2, 3, 4, 5});
    ++pairs[std::minmax(victims.at(0), victims.at(1))];
  }
  EXPECT_EQ(pairs.size(), 6U);
  for (const auto& [pair, count] : pairs) EXPECT_NEAR(count, 1000, 120);
}

// α-RDM as its paper states it, with the layers as sets.
class PlainRdm {
 public:
  explicit PlainRdm(const PolicyConfig& config) : config_(config) {}

  Pages Request(PageId page) {
    const auto layer =
        std::ranges::find_if(layers_, [&](const auto& pages) { return pages.contains(page); });
    if (!revealed_.contains(page)) ++t_;
    if (layer != layers_.end()) {
      layer->erase(page);
      if (layer != layers_.begin()) layer[-1].merge(*layer);
      layers_.erase(layer);
    } else {
      t0_[page] = t_;
      if (layers_.size() == config_.pages) StartPhase();
    }
    Pages victims;
    if (!cached_.contains(page) && cached_.size() == config_.pages) victims = Evict();
    cached_[page] = {true, 9 * t_ - t0_[page], ++time_};
    layers_.push_back({page});
    revealed_.insert(page);
    return victims;
  }

 private:
  struct Rank {
    bool marked;
    uint64_t priority;
    uint64_t time;
    auto operator<=>(const Rank&) const = default;
  };

  void StartPhase() {
    for (size_t i = 0; i < config_.alpha; ++i) {
      layers_.end()[-2].merge(layers_.back());
      layers_.pop_back();
    }
    revealed_.clear();
    for (auto& [page, rank] : cached_) rank.marked = false;
  }

  Pages Evict() {
    Pages victims;
    while (victims.size() < config_.alpha) {
      const auto lowest = std::ranges::min_element(cached_, {}, [](auto& e) { return e.second; });
      victims.push_back(lowest->first);
      cached_.erase(lowest);
    }
    return victims;
  }

  PolicyConfig config_;
  std::vector<std::set<PageId>> layers_;
  std::set<PageId> revealed_;
  std::map<PageId, Rank> cached_;
  std::map<PageId, uint64_t> t0_;
  uint64_t t_ = 0;
  uint64_t time_ = 0;
};

TEST(OptMark, ChoosesTheVictimsOfThePapersAlgorithm) {
  for (int seed = 0; seed < 60; ++seed) {
    std::mt19937_64 random(seed);
    const PolicyConfig config = RandomConfig(random, 90);
    const auto policy = MakePolicy("optmark", config);
    PlainRdm plain(config);
    for (const PageId page : MixedRequests(random, 3 * config.pages, 2000)) {
      ASSERT_EQ(Serve(*policy, config.pages, page), plain.Request(page)) << "seed " << seed;
    }
  }
}

TEST(OptMark, EvictsNoMarkedPageWhileThereIsAnUnmarkedOne) {
  for (int seed = 0; seed < 60; ++seed) {
    std::mt19937_64 random(seed);
    const PolicyConfig config = RandomConfig(random, 90);
    const auto policy = MakePolicy(seed % 3 == 0 ? "optmark" : "adaptive", config);
    Layers layers(config);
    std::set<PageId> marked;
    std::set<PageId> unmarked;
    for (const PageId page : MixedRequests(random, 2 * config.pages, 4000)) {
      if (layers.Request(page).new_phase) unmarked.merge(marked);
      const Access access = random() % 3 == 0 ? Access::kWrite : Access::kRead;
      for (const PageId victim : Serve(*policy, config.pages, page, access)) {
        ASSERT_EQ((unmarked.empty() ? marked : unmarked).erase(victim), 1U) << "seed " << seed;
      }
      unmarked.erase(page);
      marked.insert(page);
    }
  }
}

}  // namespace
}  // namespace alphafs
