// The theorems of α-paging, on seeded random cases.
#include <gtest/gtest.h>

#include <algorithm>
#include <bit>

#include "cache/policy/adversary.h"
#include "cache/policy/layers.h"
#include "cache/policy/min.h"
#include "cache/policy/optmark.h"
#include "cache/policy/tournament.h"
#include "tests/cache/policy/replay.h"

namespace alphafs {
namespace {

// The least cost of reaching every set of cached pages, when an eviction may take any of them.
class BruteForce {
 public:
  static constexpr size_t kUniverse = 7;

  explicit BruteForce(const PolicyConfig& config) : config_(config) { costs_[0] = 0; }

  void Request(PageId page) {
    const unsigned bit = 1U << page.index;
    Costs next(kSets, kNever);
    for (unsigned set = 0; set < kSets; ++set) {
      if (Size(set | bit) <= config_.pages) Lower(next[set | bit], costs_[set]);
      for (unsigned gone = set; gone != 0; gone = (gone - 1) & set) {
        const unsigned after = (set & ~gone) | bit;
        if (Size(gone) <= config_.alpha && Size(after) <= config_.pages) {
          Lower(next[after], costs_[set] + 1);
        }
      }
    }
    costs_ = next;
  }

  void Delete(PageId page) {
    Costs next(kSets, kNever);
    for (unsigned set = 0; set < kSets; ++set) Lower(next[set & ~(1U << page.index)], costs_[set]);
    costs_ = next;
  }

  uint64_t evictions() const { return std::ranges::min(costs_); }

 private:
  using Costs = std::vector<uint64_t>;
  static constexpr unsigned kSets = 1U << kUniverse;
  static constexpr uint64_t kNever = UINT32_MAX;

  static size_t Size(unsigned set) { return std::popcount(set); }
  static void Lower(uint64_t& cost, uint64_t other) { cost = std::min(cost, other); }

  PolicyConfig config_;
  Costs costs_ = Costs(kSets, kNever);
};

// Priorities for OPTMark that are random or, worse, highest for the oldest page.
class ArbitraryOrder {
 public:
  explicit ArbitraryOrder(const PolicyConfig& config)
      : random_(config.seed), newest_first_(config.seed % 2 == 0) {}

  void Load() { pages_.Append(0); }
  void Request(Slot slot, const Layers::Visit&, Access) {
    pages_.Mark(slot, newest_first_ ? --countdown_ : random_() % 100);
  }
  void Erase(Slot slot) { pages_.Erase(slot); }
  void UnmarkAll() { pages_.UnmarkAll(); }
  void Resize(size_t) {}
  Slot Victim() const { return pages_.Winner(); }

 private:
  Tournament pages_;
  std::mt19937_64 random_;
  bool newest_first_;
  uint64_t countdown_ = UINT32_MAX;
};

// Also makes "arbitrary", which is OPTMark with ArbitraryOrder.
std::unique_ptr<Policy> Make(absl::string_view name, const PolicyConfig& config) {
  if (name == "arbitrary") return std::make_unique<OptMark<ArbitraryOrder>>(config);
  return MakePolicy(name, config);
}

uint64_t MinEvictions(const PolicyConfig& config, const Requests& requests) {
  return Evictions(*MakeMin(requests, config), config.pages, requests);
}

Requests Draw(auto adversary, size_t count) {
  Requests requests(count);
  for (PageId& page : requests) page = Page(adversary.Next());
  return requests;
}

uint64_t Guarantee(const PolicyConfig& config) {
  return (config.pages + config.alpha - 1) / config.alpha;
}

double Harmonic(size_t n) { return n == 0 ? 0 : Harmonic(n - 1) + 1.0 / n; }

// α-Mark's mean over several seeds, relative to the optimum.
double MarkRatio(PolicyConfig config, const Requests& requests) {
  constexpr int kSeeds = 8;
  double evictions = 0;
  for (config.seed = 0; config.seed < kSeeds; ++config.seed) {
    evictions += Evictions("mark", config, requests);
  }
  return evictions / kSeeds / std::max<uint64_t>(MinEvictions(config, requests), 1);
}

std::vector<Requests> HardCasesForMark(const PolicyConfig& config) {
  constexpr size_t kCount = 5000;
  std::mt19937_64 random(config.pages);
  std::vector<Requests> cases = {
      Draw(RandomizedAdversary(config), kCount),
      Draw(DeterministicAdversary(MakePolicy("lru", config), config.pages), kCount),
      MixedRequests(random, 2 * config.pages, kCount)};
  for (const size_t extra : {size_t{1}, config.alpha, 2 * config.alpha}) {
    Requests& loop = cases.emplace_back();
    for (size_t i = 0; i < kCount; ++i) loop.push_back(Page(i % (config.pages + extra)));
  }
  return cases;
}

TEST(Min, EqualsBruteForce) {
  for (int seed = 0; seed < 300; ++seed) {
    std::mt19937_64 random(seed);
    const PolicyConfig config = RandomConfig(random, 5);
    const Requests requests = MixedRequests(random, BruteForce::kUniverse, 40);
    BruteForce best(config);
    for (const PageId page : requests) best.Request(page);
    ASSERT_EQ(MinEvictions(config, requests), best.evictions()) << "seed " << seed;
  }
}

TEST(Layers, StartAPhaseExactlyWhenMinEvicts) {
  for (int seed = 0; seed < 200; ++seed) {
    std::mt19937_64 random(seed);
    const PolicyConfig config = RandomConfig(random, 80);
    const Requests requests = MixedRequests(random, config.pages * (2 + seed % 4), 2000);
    const auto min = MakeMin(requests, config);
    Layers layers(config);
    uint64_t evictions = 0;
    for (const PageId page : requests) {
      const bool evicted = !Serve(*min, config.pages, page).empty();
      evictions += evicted;
      ASSERT_EQ(layers.Request(page).new_phase, evicted) << "seed " << seed;
    }
    ASSERT_EQ(layers.optimum().evictions, evictions);
    ASSERT_TRUE(layers.optimum().exact);
  }
}

TEST(Layers, EqualBruteForceWhenPagesAreDeleted) {
  for (int seed = 0; seed < 300; ++seed) {
    std::mt19937_64 random(seed);
    const PolicyConfig config = RandomConfig(random, 5);
    BruteForce best(config);
    Layers layers(config);
    for (const PageId page : MixedRequests(random, BruteForce::kUniverse, 60)) {
      if (random() % 6 == 0) {
        best.Delete(page);
        layers.Forget({page.ino, page.index, page.index + 1});
      } else {
        best.Request(page);
        layers.Request(page);
      }
      ASSERT_EQ(layers.optimum().evictions, best.evictions()) << "seed " << seed;
    }
  }
}

TEST(Layers, WithBoundedHistoryAreExactOrSayOtherwiseAndNeverCountTooFew) {
  int estimates = 0;
  for (int seed = 0; seed < 200; ++seed) {
    std::mt19937_64 random(seed);
    PolicyConfig config = RandomConfig(random, 40);
    config.history = 1 + seed % 8;
    const Requests requests = MixedRequests(random, 8 * config.pages, 3000);
    Layers layers(config);
    for (const PageId page : requests) {
      layers.Request(page);
      ASSERT_LE(layers.size(), config.history * config.pages + config.pages / 8 + 2);
    }
    const uint64_t optimum = MinEvictions(config, requests);
    ASSERT_GE(layers.optimum().evictions, optimum) << "seed " << seed;
    ASSERT_TRUE(!layers.optimum().exact || layers.optimum().evictions == optimum) << seed;
    estimates += !layers.optimum().exact;
  }
  EXPECT_GT(estimates, 20);
  EXPECT_LT(estimates, 180);
}

TEST(Layers, RememberWhatTheOptimumKeepsThroughALoopLongerThanTheHistory) {
  const PolicyConfig config{.pages = 64, .alpha = 2, .history = 2};
  Requests loop;
  for (int i = 0; i < 20000; ++i) loop.push_back(Page(i % 256));
  Layers layers(config);
  for (const PageId page : loop) layers.Request(page);
  const double optimum = MinEvictions(config, loop);
  EXPECT_FALSE(layers.optimum().exact);
  EXPECT_NEAR(layers.optimum().evictions, optimum, optimum * 0.03);
}

class Competitive : public testing::TestWithParam<const char*> {};
INSTANTIATE_TEST_SUITE_P(, Competitive, testing::Values("lru", "optmark", "adaptive", "arbitrary"),
                         [](const auto& info) { return info.param; });

TEST_P(Competitive, StaysWithinTheGuaranteeOnRandomRequests) {
  for (int seed = 0; seed < 150; ++seed) {
    std::mt19937_64 random(seed);
    const PolicyConfig config = RandomConfig(random, 24);
    const Requests requests = MixedRequests(random, config.pages + 1 + seed % 12, 1000);
    ASSERT_LE(Evictions(*Make(GetParam(), config), config.pages, requests),
              Guarantee(config) * MinEvictions(config, requests))
        << "seed " << seed;
  }
}

TEST_P(Competitive, ItsAdversaryForcesTheLowerBoundAndNoMoreThanTheGuarantee) {
  for (int seed = 0; seed < 60; ++seed) {
    std::mt19937_64 random(seed);
    PolicyConfig config = RandomConfig(random, 40);
    if (seed % 2 == 0) config.history = 2;
    const Requests requests =
        Draw(DeterministicAdversary(Make(GetParam(), config), config.pages), 2000);
    const uint64_t evictions = Evictions(*Make(GetParam(), config), config.pages, requests);
    const uint64_t optimum = MinEvictions(config, requests);
    ASSERT_GT(optimum, 1U);
    // The optimum's last phase may be unfinished.
    ASSERT_GE(evictions * config.alpha, (optimum - 1) * config.pages) << "seed " << seed;
    ASSERT_LE(evictions, Guarantee(config) * optimum) << "seed " << seed;
  }
}

TEST(OptMark, WithBoundedHistoryStaysWithinTheGuaranteeOfItsEstimate) {
  for (int seed = 0; seed < 120; ++seed) {
    std::mt19937_64 random(seed);
    PolicyConfig config = RandomConfig(random, 24);
    config.history = 1 + seed % 2;
    const auto policy = Make(std::array{"optmark", "adaptive", "arbitrary"}[seed % 3], config);
    const uint64_t evictions =
        Evictions(*policy, config.pages, MixedRequests(random, 3 * config.pages, 1000));
    ASSERT_LE(evictions, Guarantee(config) * policy->optimum()->evictions) << "seed " << seed;
  }
}

TEST(RandomizedAdversary, ForcesTheLowerBoundOnEveryPolicy) {
  for (const PolicyConfig config : {PolicyConfig{16, 1}, {32, 4}, {48, 16}}) {
    const size_t alpha = config.alpha;
    const double bound = (Harmonic(config.pages + alpha - 1) - Harmonic(alpha - 1)) /
                         (Harmonic(2 * alpha - 1) - Harmonic(alpha - 1));
    const Requests requests = Draw(RandomizedAdversary(config), 100000);
    const double optimum = MinEvictions(config, requests);
    for (const absl::string_view name : PolicyNames()) {
      // The bound is on the mean; 4 % is three standard errors of this sample.
      EXPECT_GE(Evictions(name, config, requests) / optimum, 0.96 * bound) << name << " " << alpha;
    }
  }
}

TEST(Mark, StaysWithinItsBoundOnAverage) {
  for (const PolicyConfig config : {PolicyConfig{16, 4}, {64, 2}, {128, 4}, {64, 16}}) {
    const size_t alpha = config.alpha;
    const double bound = 3 + (Harmonic(config.pages) - Harmonic(2 * alpha - 1)) /
                                 (Harmonic(3 * alpha - 1) - Harmonic(2 * alpha - 1));
    for (const Requests& requests : HardCasesForMark(config)) {
      EXPECT_LE(MarkRatio(config, requests), bound) << config.pages << " " << alpha;
    }
  }
}

TEST(Mark, StaysWithinTwiceTheHarmonicNumberWhenAlphaIsOne) {
  for (const size_t pages : {2, 8, 64}) {
    const PolicyConfig config{.pages = pages, .alpha = 1};
    for (const Requests& requests : HardCasesForMark(config)) {
      EXPECT_LE(MarkRatio(config, requests), 2 * Harmonic(pages)) << pages;
    }
  }
}

}  // namespace
}  // namespace alphafs
