#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>
#include <numeric>
#include <random>
#include <vector>

#include "cache/share/box_scheduler.h"
#include "cache/share/rand_green.h"

namespace alphafs {
namespace {

// A scheduler, and the tenants that it serves.
struct Schedule {
  Schedule(ShareMode mode, size_t tenants, const SchedulerConfig& config)
      : scheduler(MakeScheduler(mode, config)), active(tenants), boxes(tenants) {
    std::iota(active.begin(), active.end(), 0);
  }

  void Step() {
    now += length;
    length = scheduler->Step(active, absl::MakeSpan(boxes));
  }

  std::vector<size_t> Heights() const {
    std::vector<size_t> heights;
    heights.reserve(active.size());
    for (const size_t tenant : active) heights.push_back(boxes[tenant].height);
    return heights;
  }

  size_t Used() const {
    const std::vector<size_t> heights = Heights();
    return std::accumulate(heights.begin(), heights.end(), size_t{0});
  }

  std::unique_ptr<BoxScheduler> scheduler;
  std::vector<size_t> active;
  std::vector<Box> boxes;
  uint64_t now = 0;  // When the present step began.
  uint64_t length = 0;
};

// Within four standard deviations, for every height.
void ExpectInverseSquareLaw(const std::map<size_t, int>& counts,
                            const std::vector<size_t>& heights) {
  ASSERT_EQ(counts.size(), heights.size());
  double draws = 0;
  double weights = 0;
  for (const size_t height : heights) {
    draws += counts.at(height);
    weights += std::pow(height, -2);
  }
  for (const size_t height : heights) {
    const double expected = draws * std::pow(height, -2) / weights;
    EXPECT_NEAR(counts.at(height), expected, 4 * std::sqrt(expected)) << "height " << height;
  }
}

TEST(ShareMode, NamesReadBack) {
  for (const absl::string_view name : ShareModeNames()) {
    EXPECT_EQ(ShareModeName(ParseShareMode(name).value()), name);
  }
  EXPECT_EQ(ParseShareMode("det-par"), ShareMode::kDetPar);
  EXPECT_EQ(ParseShareMode("rand-par"), ShareMode::kRandPar);
  EXPECT_EQ(ParseShareMode("fair"), std::nullopt);
}

TEST(RandGreen, HeightsHalveFromTheTop) {
  EXPECT_EQ(BoxHeights(1000, 8), (std::vector<size_t>{125, 250, 500, 1000}));
  EXPECT_EQ(BoxHeights(1000, 7), (std::vector<size_t>{250, 500, 1000}));
  EXPECT_EQ(BoxHeights(4, 64), (std::vector<size_t>{1, 2, 4}));
}

TEST(RandGreen, HeightsFollowTheInverseSquareLaw) {
  for (const size_t range : {1, 2, 8, 64}) {
    const std::vector<size_t> heights = BoxHeights(1024, range);
    RandGreen green(range);
    std::map<size_t, int> counts;
    for (int i = 0; i < 400'000; ++i) ++counts[green.Draw(heights)];
    ExpectInverseSquareLaw(counts, heights);
  }
}

TEST(RandPar, AlternatesSmallBoxesWithOneOfADrawnHeightForEach) {
  constexpr size_t kPages = 256;
  constexpr size_t kTenants = 8;
  Schedule schedule(ShareMode::kRandPar, kTenants, {.pages = kPages, .seed = 1});
  std::map<size_t, int> drawn;
  for (int chunk = 0; chunk < 20'000; ++chunk) {
    for (int box = 0; box < 3; ++box) {
      schedule.Step();
      ASSERT_EQ(schedule.Heights(), std::vector<size_t>(kTenants, kPages / kTenants));
    }
    std::vector<size_t> received(kTenants);
    while (std::ranges::count(received, 0) > 0) {
      schedule.Step();
      ASSERT_EQ(schedule.Used(), kPages);
      for (size_t t = 0; t < kTenants; ++t) received[t] += schedule.boxes[t].height;
    }
    ASSERT_EQ(received, std::vector<size_t>(kTenants, schedule.length));
    ++drawn[received[0]];
  }
  ExpectInverseSquareLaw(drawn, {32, 64, 128, 256});
}

TEST(Schedulers, StayWithinMemoryAndGiveAFloorAsTenantsComeAndGo) {
  std::mt19937_64 random(2);
  for (int round = 0; round < 600; ++round) {
    const auto mode = static_cast<ShareMode>(1 + round % 3);
    const bool may_stall = round % 2 == 0;
    const size_t tenants = 1 + random() % 70;
    const size_t pages = kMinPagesPerTenant * tenants + random() % 3000;
    Schedule schedule(mode, tenants, {pages, random(), may_stall});
    const std::vector<size_t> everyone = schedule.active;
    size_t max_active = tenants;
    for (int step = 0; step < 200; ++step) {
      schedule.Step();
      ASSERT_GT(schedule.length, 0);
      ASSERT_LE(schedule.Used(), pages) << "round " << round;
      if (!may_stall) {
        ASSERT_GE(std::ranges::min(schedule.Heights()), pages / (2 * max_active));
      }
      if (random() % 100 == 0) {
        schedule.active = everyone;
        schedule.scheduler->Restart();
      } else if (schedule.active.size() > 1 && random() % 3 == 0) {
        schedule.active.erase(schedule.active.begin() + random() % schedule.active.size());
      }
      // A phase of DET-PAR keeps the base of the tenants that it began with.
      max_active = schedule.active.size() * (mode == ShareMode::kDetPar ? 2 : 1);
    }
  }
}

TEST(DetPar, APhaseEndsWhenHalfItsTenantsHaveFinished) {
  constexpr size_t kPages = 4096;
  Schedule schedule(ShareMode::kDetPar, 64, {.pages = kPages});
  for (; !schedule.active.empty(); schedule.active.pop_back()) {
    schedule.Step();
    // A step is one base box.
    EXPECT_EQ(schedule.length, kPages / (2 * std::bit_ceil(schedule.active.size())));
  }
}

class DetParOf : public testing::TestWithParam<size_t> {
 protected:
  static constexpr size_t kPages = 1 << 14;
  const size_t tenants_ = GetParam();
  const size_t base_ = kPages / (2 * tenants_);
  const int steps_ = 3 * tenants_ * tenants_ + 100;  // Six rounds of the tallest strip.
  Schedule schedule_{ShareMode::kDetPar, tenants_, {.pages = kPages}};
};

// The optimum that DET-PAR competes with has k/8 pages, and the heights checked go beyond that.
TEST_P(DetParOf, IsWellRounded) {
  const double log = std::bit_width(tenants_);
  std::vector<std::map<size_t, uint64_t>> last_held(tenants_);  // When a box this tall last ended.
  for (int step = 0; step < steps_; ++step) {
    schedule_.Step();
    for (size_t t = 0; t < tenants_; ++t) {
      const Box& box = schedule_.boxes[t];
      ASSERT_GE(box.height, base_);
      for (size_t z = base_; z <= kPages / 4; z *= 2) {
        if (box.height >= z) last_held[t][z] = schedule_.now + schedule_.length;
        const double wait = static_cast<double>(schedule_.now) - last_held[t][z];
        ASSERT_LE(wait, 2 * log * z * z / base_) << "tenant " << t << ", height " << z;
      }
    }
  }
}

TEST_P(DetParOf, IsBalanced) {
  std::vector<uint64_t> impacts(tenants_);
  for (int step = 0; step < 4 * steps_; ++step) {
    schedule_.Step();
    ASSERT_GE(schedule_.Used(), kPages / 2);
    for (size_t t = 0; t < tenants_; ++t) impacts[t] += schedule_.boxes[t].height * base_;
    // However long the phase, nobody is ahead by more than two boxes of height k/2.
    ASSERT_LE(std::ranges::max(impacts) - std::ranges::min(impacts), kPages * kPages / 2);
  }
}

TEST_P(DetParOf, KeepsEachBoxForAsLongAsItIsTall) {
  std::vector<Box> before(tenants_);
  for (int step = 0; step < steps_; ++step) {
    schedule_.Step();
    for (size_t t = 0; t < tenants_; ++t) {
      const Box& box = schedule_.boxes[t];
      ASSERT_EQ(box.is_new, before[t].left <= base_);
      ASSERT_EQ(box.left, box.is_new ? box.height : before[t].left - base_);
      ASSERT_TRUE(box.is_new || box.height == before[t].height);
    }
    before = schedule_.boxes;
  }
}

INSTANTIATE_TEST_SUITE_P(Tenants, DetParOf, testing::Values(1, 2, 3, 4, 5, 8, 13, 16, 32, 47, 64));

}  // namespace
}  // namespace alphafs
