// What the adaptive policy learns, on workloads for which the right choice is known.
#include <gtest/gtest.h>

#include <algorithm>

#include "cache/policy/reuse_model.h"
#include "tests/cache/policy/replay.h"

namespace alphafs {
namespace {

constexpr PolicyConfig kConfig{.pages = 512, .alpha = 8};
constexpr int kRequests = 50000;

// The evictions of adaptive as a share of α-LRU's, when request i is for `index(i)`.
double ShareOfLru(auto index) {
  Requests requests;
  for (int i = 0; i < kRequests; ++i) requests.push_back(Page(index(i)));
  return 1.0 * Evictions("adaptive", kConfig, requests) / Evictions("lru", kConfig, requests);
}

TEST(Adaptive, KeepsPartOfALoopThatDoesNotFit) {
  EXPECT_LT(ShareOfLru([](int i) { return i % 640; }), 0.35);
}

TEST(Adaptive, FollowsRecencyWhenTheWorkingSetDrifts) {
  std::mt19937_64 random(1);
  EXPECT_LT(ShareOfLru([&](int i) { return i / 8 + random() % 400; }), 1.03);
}

TEST(Adaptive, LetsGoOfPagesThatWereOnceHot) {
  std::mt19937_64 random(1);
  EXPECT_LT(ShareOfLru([&](int i) { return i / 2500 * 1000 + random() % 450; }), 1.1);
}

TEST(Adaptive, FallsBackOnRecencyWhenFaultsAreRare) {
  std::mt19937_64 random(1);
  EXPECT_LT(ShareOfLru(
                [&](int i) { return i % 20 > 0 ? random() % 200 : 200 + i / 40 + random() % 100; }),
            1.03);
}

TEST(Adaptive, KeepsAHotSetThroughAScanThatIsReadAheadAndReadInPieces) {
  constexpr PageIndex kHot = 256;
  constexpr PageIndex kWindow = 32;
  const auto policy = MakePolicy("adaptive", kConfig);
  std::mt19937_64 random(1);
  std::vector<PageId> victims;
  int late_faults = 0;
  for (PageIndex next = 0; next < kRequests; ++next) {
    policy->Prefetch({Ino{2}, next + kWindow}, policy->size() >= kConfig.pages, victims);
    for (int piece = 0; piece < 2; ++piece) Serve(*policy, kConfig.pages, {Ino{2}, next});
    if (next % 3 > 0) continue;
    const PageId hot = Page(random() % kHot);
    late_faults += next > kRequests / 2 && !policy->Contains(hot);
    Serve(*policy, kConfig.pages, hot);
  }
  EXPECT_LT(late_faults, kRequests / 6 / 20);  // α-LRU misses more than half.
}

TEST(Adaptive, KeepsAHotSetWhenPagesReadAheadAreNeverRequested) {
  const auto policy = MakePolicy("adaptive", kConfig);
  std::vector<PageId> victims;
  int faults = 0;
  for (PageIndex next = 0; next < kRequests; ++next) {
    policy->Prefetch({Ino{2}, next}, policy->size() >= kConfig.pages, victims);
    if (next % 4 > 0) continue;
    const PageId hot = Page(next / 4 % 200);
    faults += !policy->Contains(hot);
    Serve(*policy, kConfig.pages, hot);
  }
  EXPECT_EQ(faults, 200);
}

TEST(Adaptive, EvictsCleanPagesBeforeDirtyOnesThatAreAsPopular) {
  const auto policy = MakePolicy("adaptive", kConfig);
  std::mt19937_64 random(1);
  const auto is_written = [](PageId page) { return page.index % 2 == 0; };
  size_t dirty = 0;
  size_t all = 0;
  for (int i = 0; i < kRequests; ++i) {
    const PageId page = Page(random() % 900);
    const auto victims =
        Serve(*policy, kConfig.pages, page, is_written(page) ? Access::kWrite : Access::kRead);
    dirty += std::ranges::count_if(victims, is_written);
    all += victims.size();
  }
  EXPECT_LT(dirty, all / 4);
}

TEST(ReuseModel, PrefersTheYoungUntilItLearnsThatPagesReturnLate) {
  constexpr PageClass kClass;
  constexpr int kReturnAge = 40;
  ReuseModel model;
  model.UpdateWorth(1000);
  for (int age = 1; age < ReuseModel::kHorizon; ++age) {
    EXPECT_LE(model.Worth(kClass.index(), age), model.Worth(kClass.index(), age - 1)) << age;
  }
  for (int tick = 0; tick < 400; ++tick) {
    for (int page = 0; page < 60; ++page) {
      model.OnRequest(kClass);
      if (tick >= kReturnAge) model.OnReuse(kClass, kReturnAge);
    }
    model.Tick();
  }
  model.UpdateWorth(1000);
  EXPECT_NEAR(model.Worth(kClass.index(), 1), 1.0 / kReturnAge, 0.005);
  EXPECT_GT(model.Worth(kClass.index(), 30), 2 * model.Worth(kClass.index(), 1));
}

}  // namespace
}  // namespace alphafs
