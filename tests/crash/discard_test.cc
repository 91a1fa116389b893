// `discard` gives back every free segment, whenever it became free, and no other.
#include <thread>

#include "tests/crash/support.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

// A volume that was used without `discard`, and has free segments full of old bytes.
class DiscardTest : public testing::Test {
 protected:
  void SetUp() override {
    Must(volume_->Format(SimVolume::kSmallSegments));
    filesystem_ = Must(volume_->Mount());
    Tree(*filesystem_).Write("gone", dice_.Bytes(2 * kMiB));
    Tree(*filesystem_).Write("kept", kept_);
    Must(filesystem_->SyncAll());
    Must(filesystem_->names().Unlink({kRootIno, "gone"}));
    Must(filesystem_->SyncAll());
    Must(ftl().Clean());
    ASSERT_GT(Undiscarded(), 10);
  }

  Ftl& ftl() { return filesystem_->ftl(); }
  size_t Undiscarded() { return CountUndiscarded(ftl(), volume_->device()); }
  void CutAndMount(const OpenOptions& options = {.background = false}) {
    auto cut = volume_->AfterPowerCut(dice_);
    filesystem_.reset();
    volume_ = std::move(cut);
    filesystem_ = Must(volume_->Mount(SimVolume::SmallCache(), options));
  }
  void ExpectOnlyFreeSegmentsDiscarded() {
    EXPECT_EQ(Undiscarded(), 0);
    CutAndMount();
    EXPECT_TRUE(Tree(*filesystem_).Read("kept") == kept_);
    EXPECT_OK(Check(*filesystem_, /*scrub=*/true));
  }
  template <typename Condition>
  static void Await(Condition condition) {
    for (int look = 0; look < 1000 && !condition(); ++look) {
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
  }

  Dice dice_{1};
  const std::string kept_ = dice_.Bytes(500 * kKiB);
  std::unique_ptr<SimVolume> volume_ = std::make_unique<SimVolume>(8 * kMiB);
  std::unique_ptr<Filesystem> filesystem_;
};

TEST_F(DiscardTest, TurningItOnReachesTheSegmentsThatAreFreeAlreadyOnce) {
  ftl().SetDiscard(true);
  ASSERT_OK(ftl().Clean());
  const uint64_t discarded = ftl().Stats().discarded_bytes;
  ASSERT_OK(ftl().Clean());
  EXPECT_EQ(ftl().Stats().discarded_bytes, discarded);
  ExpectOnlyFreeSegmentsDiscarded();
}

TEST_F(DiscardTest, UnmountingReachesWhatAnEarlierMountFreed) {
  ASSERT_OK(filesystem_->Close());
  CutAndMount();
  ftl().SetDiscard(true);
  ASSERT_OK(filesystem_->Close());
  ExpectOnlyFreeSegmentsDiscarded();
}

TEST_F(DiscardTest, AMountAfterACrashCatchesUpWithoutBeingWrittenTo) {
  CutAndMount({});
  ftl().SetDiscard(true);
  Await([&] { return ftl().Stats().discarded_bytes > 0 && Undiscarded() == 0; });
  EXPECT_EQ(Undiscarded(), 0);
  ASSERT_OK(filesystem_->Close());
  ExpectOnlyFreeSegmentsDiscarded();
}

TEST_F(DiscardTest, SegmentsThatWereLentAreGivenBackAgain) {
  ftl().SetDiscard(true);
  ASSERT_OK(ftl().Clean());
  ASSERT_OK(ftl().BorrowFreeSpace(kMiB, [&](Device&, absl::Span<const Extent> extents) {
    for (const Extent extent : extents) volume_->device().Poke(extent.offset, "scribble");
    return absl::OkStatus();
  }));
  ASSERT_OK(ftl().Clean());
  ExpectOnlyFreeSegmentsDiscarded();
}

TEST_F(DiscardTest, AWriterThatNeverPausesDoesNotHoldItUp) {
  Tree(*filesystem_).Write("gone", dice_.Bytes(2 * kMiB));
  ASSERT_OK(filesystem_->Close());
  CutAndMount({.checkpoint_bytes = kGiB});
  ftl().SetDiscard(true);
  ASSERT_OK(ftl().Clean());
  const uint64_t wanted = ftl().Stats().discarded_bytes + kMiB;
  ASSERT_OK(ftl().Truncate(Tree(*filesystem_).Find("gone"), 0));
  const uint64_t checkpoints = ftl().Stats().checkpoints;
  Await([&] {
    Must(filesystem_->files().Sync(Tree(*filesystem_).Write("busy", "more")));
    return ftl().Stats().discarded_bytes >= wanted;
  });
  EXPECT_GE(ftl().Stats().discarded_bytes, wanted);
  EXPECT_LE(ftl().Stats().checkpoints, checkpoints + 1);
}

TEST_F(DiscardTest, ATrimReachesEachFreeSegmentOnceWithoutTheOption) {
  const uint64_t trimmed = Must(ftl().Trim({0, UINT64_MAX}, 0));
  EXPECT_EQ(trimmed, ftl().Stats().discarded_bytes);
  EXPECT_EQ(Must(ftl().Trim({0, UINT64_MAX}, 0)), 0);
  ExpectOnlyFreeSegmentsDiscarded();
}

TEST_F(DiscardTest, ATrimKeepsToItsRangeAndToItsLeastLength) {
  const uint64_t size = ftl().geometry().size;
  const uint64_t segment = ftl().geometry().segment_size;
  EXPECT_ERRNO(ftl().Trim({size, segment}, 0).status(), EINVAL);
  EXPECT_EQ(Must(ftl().Trim({0, size}, size)), 0);
  uint64_t trimmed = 0;
  for (uint64_t start = 0; start < size; start += segment) {
    EXPECT_EQ(Must(ftl().Trim({start + 1, segment}, 0)), 0);
    EXPECT_EQ(Must(ftl().Trim({start, segment - 1}, 0)), 0);
    const uint64_t bytes = Must(ftl().Trim({start, segment}, 0));
    EXPECT_LE(bytes, segment);
    trimmed += bytes;
  }
  EXPECT_GT(trimmed, 10 * segment);
  ExpectOnlyFreeSegmentsDiscarded();
}

TEST_F(DiscardTest, ATrimOfWhatWasJustDeletedSurvivesAPowerCut) {
  Tree(*filesystem_).Write("gone", dice_.Bytes(2 * kMiB));
  ASSERT_OK(filesystem_->SyncAll());
  Must(ftl().Trim({0, UINT64_MAX}, 0));
  ASSERT_OK(filesystem_->names().Unlink({kRootIno, "gone"}));
  EXPECT_GT(Must(filesystem_->Trim({0, UINT64_MAX}, 0)), kMiB);
  ExpectOnlyFreeSegmentsDiscarded();
  EXPECT_FALSE(Tree(*filesystem_).Exists("gone"));
}

TEST_F(DiscardTest, AReadOnlyMountDiscardsNothing) {
  CutAndMount({.read_only = true});
  EXPECT_ERRNO(ftl().Trim({0, UINT64_MAX}, 0).status(), EROFS);
  ftl().SetDiscard(true);
  ASSERT_OK(filesystem_->Close());
  EXPECT_EQ(ftl().Stats().discarded_bytes, 0);
}

}  // namespace
}  // namespace alphafs::test
