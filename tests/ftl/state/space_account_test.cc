#include "ftl/state/space_account.h"

#include <gtest/gtest.h>

namespace alphafs {
namespace {

constexpr Geometry kVolume{.size = 64 * kMiB, .page_size = 4 * kKiB, .segment_size = kMiB};

TEST(SpaceAccountTest, SettlingReplacesAReservationWithTheCharge) {
  SpaceAccount account(kVolume, kVolume.capacity() - 100);
  EXPECT_FALSE(account.Reserve(101, Claim::kNewData));
  EXPECT_TRUE(account.Reserve(100, Claim::kNewData));
  account.Settle(100, 40);
  EXPECT_EQ(account.used_bytes(), kVolume.capacity() - 60);
  EXPECT_TRUE(account.Reserve(60 + kVolume.reserve(), Claim::kAccepted));
  EXPECT_FALSE(account.Reserve(1, Claim::kAccepted));
}

TEST(SpaceAccountDeathTest, ReleasingAReservationTwiceAborts) {
  SpaceAccount account(kVolume, kMiB);
  ASSERT_TRUE(account.Reserve(100, Claim::kNewData));
  account.Settle(100, 0);
  EXPECT_DEATH(account.Settle(100, 0), "broken invariant");
}

}  // namespace
}  // namespace alphafs
