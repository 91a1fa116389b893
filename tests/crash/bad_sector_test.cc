// The cleaner of a full volume meets sectors that cannot be read.
#include <set>
#include <vector>

#include "ftl/log/journal.h"
#include "tests/crash/support.h"
#include "tests/support/bad_sectors.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

using Pages = std::set<PageIndex>;

// One file fills the volume. Its even pages are overwritten again and again, and its odd ones stay,
// so that no segment empties by itself.
class BadSectorTest : public testing::Test {
 protected:
  void SetUp() override {
    Must(volume_.Format(SimVolume::kSmallSegments));
    filesystem_ = Must(volume_.Mount(SimVolume::SmallCache(32, 16)));
    bytes_ = dice_.Bytes(filesystem_->StatFs().f_bavail * kBlockSize);
    ino_ = Tree(*filesystem_).Write("file", bytes_);
    Must(filesystem_->DropCache());
  }

  Ftl& ftl() { return filesystem_->ftl(); }
  PageIndex pages() const { return bytes_.size() / kBlockSize; }
  Extent PlaceOf(PageIndex index) {
    std::optional<PageEntry> entry;
    Must(ftl().Find({ino_, index}, {&entry, 1}));
    return {entry.value_or(PageEntry{}).offset, kBlockSize};
  }
  Extent SegmentOf(PageIndex index) {
    const uint64_t size = ftl().geometry().segment_size;
    return {RoundDown(PlaceOf(index).offset, size), size};
  }

  absl::Status Overwrite(PageIndex index) {
    const std::string page = dice_.Bytes(kBlockSize);
    RETURN_IF_ERROR(WriteFile(*filesystem_, ino_, index * kBlockSize, page));
    bytes_.replace(index * kBlockSize, kBlockSize, page);
    return absl::OkStatus();
  }
  absl::Status Churn() {
    for (uint64_t i = 0; i < 3 * pages(); ++i) {
      RETURN_IF_ERROR(Overwrite(2 * dice_.Below(pages() / 2)));
    }
    return filesystem_->DropCache();
  }

  Pages OddPagesOnBadSectors() {
    Pages hit;
    for (PageIndex index = 1; index < pages(); index += 2) {
      if (bad_.Touch(PlaceOf(index))) hit.insert(index);
    }
    return hit;
  }
  // Of a copy of the volume that has no bad sectors. Every other page has to be right.
  Pages PagesLostForGood() {
    const auto cut = volume_.AfterPowerCut(dice_);
    const auto recovered = Must(cut->Mount());
    EXPECT_OK(Check(*recovered));
    Pages lost;
    for (PageIndex index = 0; index < pages(); ++index) {
      const auto page = ReadFile(*recovered, ino_, index * kBlockSize, kBlockSize);
      if (!page.ok()) lost.insert(index);
      if (page.ok() && (index % 2 == 1 || ftl().CheckWritable().ok())) {
        EXPECT_TRUE(*page == bytes_.substr(index * kBlockSize, kBlockSize)) << "page " << index;
      }
    }
    return lost;
  }

  const QuietLog quiet_;
  Dice dice_{1};
  SimVolume volume_{10 * kMiB};
  BadSectors bad_{volume_};
  std::unique_ptr<Filesystem> filesystem_;
  Ino ino_{};
  std::string bytes_;
};

TEST_F(BadSectorTest, UnreadableHeadersCostNothing) {
  for (PageIndex index = 0; index < pages(); ++index) bad_.Add({SegmentOf(index).offset, 1});
  ASSERT_OK(Churn());
  EXPECT_EQ(PagesLostForGood(), Pages{});
  EXPECT_EQ(ftl().Stats().damaged_pages, 0);
}

TEST_F(BadSectorTest, UnreadableDeadPagesCostNothing) {
  for (PageIndex index = 0; index < pages(); index += 16) {
    bad_.Add(PlaceOf(index));
    ASSERT_OK(Overwrite(index));
  }
  ASSERT_OK(Churn());
  EXPECT_EQ(PagesLostForGood(), Pages{});
  EXPECT_EQ(ftl().Stats().damaged_pages, 0);
}

TEST_F(BadSectorTest, UnreadableLivePagesStayInPlaceWhileOtherSegmentsWillDo) {
  for (const PageIndex index : {1, 101, 201}) bad_.Add(PlaceOf(index));
  ASSERT_OK(Churn());
  EXPECT_EQ(OddPagesOnBadSectors(), (Pages{1, 101, 201}));
  EXPECT_EQ(PagesLostForGood(), Pages{});
}

TEST_F(BadSectorTest, ASegmentIsCleanedOnceItsUnreadablePageIsReplaced) {
  const Extent segment = SegmentOf(1);
  bad_.Add(PlaceOf(1));
  ASSERT_OK(Churn());
  ASSERT_EQ(SegmentOf(3).offset, segment.offset);
  ASSERT_OK(Overwrite(1));
  ASSERT_OK(filesystem_->SyncAll());
  ASSERT_OK(ftl().Clean());
  EXPECT_NE(SegmentOf(3).offset, segment.offset);
}

TEST_F(BadSectorTest, NoPageIsGivenUpWhenEverySegmentHasAnUnreadableOne) {
  for (PageIndex index = 1; index < pages(); index += 16) bad_.Add(PlaceOf(index));
  EXPECT_FALSE(Churn().ok());
  EXPECT_EQ(PagesLostForGood(), Pages{});
}

TEST_F(BadSectorTest, NoPageIsGivenUpWhileOnlyTheSuperblocksCanBeRead) {
  for (PageIndex index = 0; index < pages(); ++index) bad_.Add(SegmentOf(index));
  EXPECT_FALSE(Churn().ok());
  EXPECT_EQ(PagesLostForGood(), Pages{});
}

TEST_F(BadSectorTest, NoPageIsGivenUpWhileTheDeviceReadsNothingAtAll) {
  volume_.SetHook([](const SimRequest& request) {
    return request.kind == SimRequest::kRead ? Error(EIO) : absl::OkStatus();
  });
  EXPECT_FALSE(Churn().ok());
  EXPECT_EQ(PagesLostForGood(), Pages{});
}

}  // namespace
}  // namespace alphafs::test
