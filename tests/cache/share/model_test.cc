#include "cache/share/model/model.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "tests/support/status_macros.h"

namespace alphafs {
namespace {

constexpr ShareMode kModes[] = {ShareMode::kGlobal, ShareMode::kEqual, ShareMode::kDetPar,
                                ShareMode::kRandPar};

Sequence Loop(size_t pages, size_t requests) {
  Sequence sequence;
  for (size_t i = 0; i < requests; ++i) sequence.push_back({Ino{1}, i % pages});
  return sequence;
}

Sequence Uniform(size_t pages, size_t requests, std::mt19937_64& random) {
  Sequence sequence;
  for (size_t i = 0; i < requests; ++i) sequence.push_back({Ino{1}, random() % pages});
  return sequence;
}

double Area(const Timeline& timeline) {
  double area = 0;
  for (const auto& row : timeline.pages) area = std::accumulate(row.begin(), row.end(), area);
  return area * timeline.step;
}

TEST(ParallelModel, AHitTakesOneAndAMissTakesS) {
  const std::vector<Sequence> sequences = {Loop(3, 10), Loop(2, 4), {}};
  for (const ShareMode mode : {ShareMode::kGlobal, ShareMode::kEqual}) {
    ASSERT_OK_AND_ASSIGN(const auto result, RunParallel(sequences, mode, {12, 10}));
    EXPECT_EQ(result.makespan, 3 * 10 + 7);
    EXPECT_EQ(result.tenants[1].completion_time, 2 * 10 + 2);
    EXPECT_DOUBLE_EQ(result.mean_completion_time, (37 + 22) / 3.0);
    EXPECT_EQ(result.peak_memory, mode == ShareMode::kGlobal ? 5 : 12);
  }
}

TEST(ParallelModel, BoxesStartEmpty) {
  // A box of 8 pages lasts 80: two misses and 60 hits.
  const std::vector<Sequence> sequences = {Loop(2, 5 * 62)};
  for (const ShareMode mode : {ShareMode::kDetPar, ShareMode::kRandPar}) {
    ASSERT_OK_AND_ASSIGN(const auto result, RunParallel(sequences, mode, {8, 10}));
    EXPECT_EQ(result.tenants[0].misses, 10);
    EXPECT_EQ(result.makespan, 400);
    EXPECT_EQ(result.memory_impact, 8 * 400);
  }
}

TEST(ParallelModel, OnlyBoxesLetALoopAboveItsShareHitAmongScans) {
  std::vector<Sequence> sequences(8, Loop(5000, 5000));
  sequences[0] = Loop(40, 4000);
  std::map<ShareMode, uint64_t> hits;
  for (const ShareMode mode : kModes) {
    hits[mode] = RunParallel(sequences, mode, {.pages = 256})->tenants[0].hits;
  }
  EXPECT_EQ(hits[ShareMode::kGlobal], 0);
  EXPECT_EQ(hits[ShareMode::kEqual], 0);  // 32 pages each.
  EXPECT_GT(hits[ShareMode::kDetPar], sequences[0].size() / 2);
  EXPECT_GT(hits[ShareMode::kRandPar], sequences[0].size() / 2);
}

TEST(ParallelModel, EveryRunIsConsistentAndNoBetterThanTheBound) {
  std::mt19937_64 random(3);
  for (int round = 0; round < 300; ++round) {
    SCOPED_TRACE(round);
    std::vector<Sequence> sequences(1 + random() % 9);
    const ModelConfig config = {4 * sequences.size() + random() % 40, 2 + random() % 60, random()};
    for (Sequence& sequence : sequences) {
      const size_t pages = 1 + random() % (2 * config.pages);
      sequence = round % 2 ? Loop(pages, random() % 600) : Uniform(pages, random() % 600, random);
    }
    ASSERT_OK_AND_ASSIGN(const ParallelBound bound, LowerBound(sequences, config));
    for (const ShareMode mode : kModes) {
      ASSERT_OK_AND_ASSIGN(const ParallelResult result, RunParallel(sequences, mode, config));
      ASSERT_GE(result.makespan, bound.makespan);
      ASSERT_GE(result.mean_completion_time, bound.mean_completion_time);
      ASSERT_LE(result.peak_memory, config.pages);
      ASSERT_LE(result.memory_impact, 1.0 * result.peak_memory * result.makespan);
      ASSERT_NEAR(Area(result.timeline), result.memory_impact, 1e-3);
      for (size_t t = 0; t < sequences.size(); ++t) {
        const TenantResult& tenant = result.tenants[t];
        ASSERT_EQ(tenant.hits + tenant.misses, sequences[t].size());
        ASSERT_GE(tenant.completion_time, tenant.hits + tenant.misses * config.miss_cost);
        ASSERT_LE(result.timeline.pages[t].size(), kMaxTimelinePoints);
      }
    }
  }
}

TEST(LowerBound, IsTheTimeOfMinForALoneTenant) {
  // Of a loop over 5 pages, MIN with 4 misses the first 5 requests and then every fourth.
  ASSERT_OK_AND_ASSIGN(const auto bound, LowerBound({Loop(5, 45)}, {4, 100}));
  EXPECT_EQ(bound.makespan, 15 * 100 + 30);
}

TEST(LowerBound, KnowsThatTenantsCompeteForMemory) {
  const std::vector<Sequence> alone = {Loop(64, 6400)};
  const std::vector<Sequence> crowd(16, alone[0]);
  EXPECT_GT(LowerBound(crowd, {64})->makespan, 5 * LowerBound(alone, {64})->makespan);
}

// Both schedulers, given `augmentation` times the pages, are within 1 + log p of the lower bound.
void ExpectLogarithmicRatio(const std::vector<Sequence>& sequences, ModelConfig config,
                            size_t augmentation) {
  SCOPED_TRACE(sequences.size());
  const double ratio = 1 + std::log2(sequences.size());
  ASSERT_OK_AND_ASSIGN(const auto bound, LowerBound(sequences, config));
  config.pages *= augmentation;
  // RAND-PAR's guarantee is for the mean over its draws.
  for (const auto& [mode, runs] : {std::pair(ShareMode::kDetPar, 1), {ShareMode::kRandPar, 5}}) {
    double makespan = 0;
    double mean_completion_time = 0;
    for (int run = 0; run < runs; ++run, ++config.seed) {
      ASSERT_OK_AND_ASSIGN(const auto result, RunParallel(sequences, mode, config));
      makespan += result.makespan;
      mean_completion_time += result.mean_completion_time;
    }
    EXPECT_LE(makespan / runs, ratio * bound.makespan);
    EXPECT_LE(mean_completion_time / runs, ratio * bound.mean_completion_time);
  }
}

TEST(ParallelModel, TheRatioOnRepeatersAndPollutersGrowsNoFasterThanLogP) {
  for (size_t p = 2; p <= 64; p *= 2) {
    ASSERT_OK_AND_ASSIGN(const auto sequences, RepeatersAndPolluters({p, 256}));
    ExpectLogarithmicRatio(sequences, {256, 512, p}, 1);
  }
}

// Here the theorems' extra memory matters: a box only helps a loop that is well below its height.
TEST(ParallelModel, TheRatioOnLoopsOfManySizesGrowsNoFasterThanLogP) {
  for (size_t p = 2; p <= 64; p *= 2) {
    std::vector<Sequence> loops(p);
    for (size_t t = 0; t < p; ++t) loops[t] = Loop(256 >> (t % 7), 30'000);
    ExpectLogarithmicRatio(loops, {256, 32, p}, 8);
  }
}

TEST(Model, RefusesWhatItCannotRun) {
  const std::vector<Sequence> three(3, Loop(2, 2));
  EXPECT_ERRNO(RunParallel({}, ShareMode::kEqual, {100}), EINVAL);
  EXPECT_ERRNO(RunParallel(three, ShareMode::kEqual, {11}), EINVAL);
  EXPECT_ERRNO(LowerBound(three, {100, 1}), EINVAL);
  EXPECT_ERRNO(RunGreen(three[0], {100, kMaxMissCost + 1}), EINVAL);
  EXPECT_ERRNO(RunGreen(three[0], {100}, 0), EINVAL);
  EXPECT_ERRNO(RepeatersAndPolluters({kMaxModelTenants + 1, 1 << 20}), EINVAL);
  EXPECT_ERRNO(RepeatersAndPolluters({64, 1 << 20}), EINVAL);
  EXPECT_ERRNO(RepeatersAndPolluters({4, 64, 0}), EINVAL);
}

// The least impact of any boxes of 1, 2 and 4 pages, by trying all of them.
double BruteForce(const Sequence& sequence, size_t from, uint64_t miss_cost) {
  double best = INFINITY;
  for (const size_t height : {1, 2, 4}) {
    std::set<PageId> cached;
    uint64_t time = 0;
    size_t at = from;
    for (; at < sequence.size(); ++at) {
      const uint64_t cost = cached.insert(sequence[at]).second ? miss_cost : 1;
      if (time + cost > height * miss_cost) break;
      time += cost;
    }
    best = std::min(best, at == sequence.size()
                              ? height * time
                              : height * height * miss_cost + BruteForce(sequence, at, miss_cost));
  }
  return best;
}

TEST(GreenModel, TheBestBoxesAreThoseOfBruteForce) {
  std::mt19937_64 random(4);
  for (int round = 0; round < 300; ++round) {
    const Sequence sequence = Uniform(1 + random() % 4, random() % 15, random);
    const ModelConfig config = {4, 2 + random() % 12, random()};
    ASSERT_OK_AND_ASSIGN(const GreenResult result, RunGreen(sequence, config, 4));
    ASSERT_EQ(result.best_boxes.memory_impact, BruteForce(sequence, 0, config.miss_cost));
    ASSERT_GE(result.rand_green.memory_impact, result.best_boxes.memory_impact);
  }
}

TEST(GreenModel, RandGreenIsWithinALogOfTheBestBoxesWhateverHeightIsNeeded) {
  constexpr size_t kPages = 128;
  for (const size_t range : {2, 8, 32}) {
    for (size_t needed = kPages / range; needed <= kPages; needed *= 2) {
      const Sequence sequence = Loop(needed * 3 / 4, 100'000);
      ASSERT_OK_AND_ASSIGN(const auto result, RunGreen(sequence, {kPages, 128, needed}, range));
      EXPECT_LE(result.rand_green.memory_impact,
                1.5 * (1 + std::log2(range)) * result.best_boxes.memory_impact);
    }
  }
}

TEST(GreenModel, AFixedSizeIsNeverEmptied) {
  ASSERT_OK_AND_ASSIGN(const GreenResult result, RunGreen(Loop(10, 1000), {32, 10}, 4));
  ASSERT_EQ(result.fixed.size(), 3);
  EXPECT_EQ(result.fixed[0].pages, 8);
  EXPECT_EQ(result.fixed[0].run.memory_impact, 8 * 1000 * 10);
  EXPECT_EQ(result.fixed[1].run.memory_impact, 16 * (10 * 10 + 990));
}

TEST(RepeatersAndPolluters, FamiliesDoubleAndSoDoesPollution) {
  constexpr size_t kRepeaters = 64;
  constexpr size_t kPhase = 2 * kRepeaters;
  ASSERT_OK_AND_ASSIGN(const auto sequences, RepeatersAndPolluters({16, kRepeaters + 1, 2}));
  std::map<size_t, int> tenants_by_phases;
  for (const Sequence& sequence : sequences) ++tenants_by_phases[sequence.size() / kPhase];
  EXPECT_EQ(tenants_by_phases, (std::map<size_t, int>{{3, 9}, {4, 4}, {5, 2}, {6, 1}}));

  std::vector<size_t> polluters(6);
  std::set<PageId> seen;
  for (size_t i = 0; i < sequences[0].size(); ++i) {
    const PageId page = sequences[0][i];
    if (page.index == i % kRepeaters) continue;
    EXPECT_TRUE(page.index >= kRepeaters && seen.insert(page).second);
    ++polluters[i / kPhase];
  }
  EXPECT_EQ(polluters, (std::vector<size_t>{8, 16, 32, kPhase, kPhase, kPhase}));
}

}  // namespace
}  // namespace alphafs
