#include "ftl/log/header_backlog.h"

#include <gtest/gtest.h>

namespace alphafs {
namespace {

constexpr Geometry kGeometry{.size = 64 * kMiB, .page_size = 4 * kKiB, .segment_size = kMiB};

Address At(uint32_t segment, uint64_t offset = 0) {
  return kGeometry.Start(SegmentId{segment}) + offset;
}

const LogPosition kPosition{.heads = {At(10, 512 * kKiB), At(20), At(30), At(40)},
                            .spare = SegmentId{50}};

TEST(HeaderBacklogTest, AVoucherGoesToTheFirstStreamThatIsFarFromEveryHeader) {
  const Address head = kPosition.heads[0];
  const uint64_t distance = VoucherDistance(kGeometry);
  HeaderBacklog backlog(kGeometry);
  backlog.Add(1, head + (kBlockSize + distance), /*closes_segment=*/false, "far enough");
  EXPECT_EQ(backlog.StreamForVoucher(kPosition, kBlockSize), 0);
  EXPECT_EQ(backlog.StreamForVoucher(kPosition, 2 * kBlockSize), 1);
  backlog.CoverThrough(1);
  EXPECT_EQ(backlog.StreamForVoucher(kPosition, 2 * kBlockSize), 0);
}

TEST(HeaderBacklogTest, NoVoucherIsPlacedIfOneSpotCouldHideTwoChangesOfSegment) {
  HeaderBacklog backlog(kGeometry);
  backlog.Add(1, At(3, kMiB - kBlockSize), /*closes_segment=*/true, "ends segment 3");
  EXPECT_EQ(backlog.StreamForVoucher(kPosition, kBlockSize), 0);
  backlog.Add(2, At(4), /*closes_segment=*/true, "fills segment 4");
  EXPECT_EQ(backlog.StreamForVoucher(kPosition, kBlockSize), std::nullopt);
}

TEST(HeaderBacklogTest, ThereAreNoCopiesWhileAForgottenHeaderIsUncovered) {
  HeaderBacklog backlog(kGeometry);
  backlog.Add(1, At(3), /*closes_segment=*/false, std::string(kGeometry.segment_size / 2, 'a'));
  backlog.Add(2, At(4), /*closes_segment=*/false, "b");
  backlog.Add(3, At(5), /*closes_segment=*/false, "c");
  EXPECT_EQ(backlog.CopyThrough(3), std::nullopt);
  backlog.CoverThrough(1);
  EXPECT_EQ(backlog.CopyThrough(2), "b");
  EXPECT_EQ(backlog.CopyThrough(3), "bc");
}

}  // namespace
}  // namespace alphafs
