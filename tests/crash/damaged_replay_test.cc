// A crash, and then one damaged spot in the log that has to be replayed.
#include <vector>

#include "absl/strings/str_cat.h"
#include "tests/crash/harm.h"
#include "tests/crash/support.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr int kFiles = 150;
constexpr size_t kFileBytes = 16 * kKiB;

// A volume whose old files are all in a checkpoint, and which makes no other of its own accord.
class DamagedReplayTest : public testing::Test {
 protected:
  void SetUp() override {
    Must(volume_.Format(SimVolume::kSmallSegments));
    filesystem_ = Must(
        volume_.Mount(SimVolume::SmallCache(), {.background = false, .checkpoint_bytes = kGiB}));
    for (int file = 0; file < kFiles; ++file) Write(file);
    Must(filesystem_->SyncAll());
    Must(ftl().Checkpoint());
  }

  Ftl& ftl() { return filesystem_->ftl(); }
  void Write(int file) { Tree(*filesystem_).Write(absl::StrCat(file), dice_.Bytes(kFileBytes)); }
  void DeleteEvery(int step) {
    for (int file = 0; file < kFiles; file += step) {
      Must(filesystem_->names().Unlink({kRootIno, absl::StrCat(file)}));
    }
    Must(filesystem_->SyncAll());
  }

  // Cuts the power, and harms the header and a page of each bundle in turn. Returns what came of
  // the cleaner's bundles.
  std::vector<Outcome> HarmEachBundle() {
    const Model model(Must(ReadTree(*Must(volume_.AfterKill()->Mount()))), kBlockSize);
    const auto cut = volume_.AfterPowerCut(dice_);
    std::vector<Outcome> outcomes;
    for (const LoggedBundle& bundle : Must(BundlesToReplay(*cut))) {
      for (const uint64_t at : {dice_.Below(bundle.header_bytes), bundle.extent.bytes - 1}) {
        const Harm harm = AnyHarm(dice_);
        const absl::StatusOr<Outcome> outcome = RecoverHarmed(*cut, bundle, at, harm, model);
        EXPECT_OK(outcome) << "bundle " << bundle.earlier << ", byte " << at;
        if (!outcome.ok()) return outcomes;
        // A run can reach into the last voucher, which is then dropped.
        if (bundle.moves_pages && harm != Harm::kZeroedRun) outcomes.push_back(*outcome);
      }
    }
    return outcomes;
  }

  Dice dice_{1};
  SimVolume volume_{kSmallVolumeSize + kMiB};
  std::unique_ptr<Filesystem> filesystem_;
};

TEST_F(DamagedReplayTest, PagesThatWereMovedOutOfDiscardedSegmentsSurvive) {
  ftl().SetDiscard(true);
  DeleteEvery(3);
  Must(ftl().Checkpoint());
  const uint64_t checkpoints = ftl().Stats().checkpoints;
  Must(ftl().Clean());
  EXPECT_EQ(ftl().Stats().checkpoints, checkpoints);
  const std::vector<Outcome> outcomes = HarmEachBundle();
  EXPECT_GT(outcomes.size(), 20);
  EXPECT_EQ(outcomes, std::vector(outcomes.size(), Outcome::kAllReplayed));
}

TEST_F(DamagedReplayTest, PagesThatWereMovedOutOfOverwrittenSegmentsSurvive) {
  DeleteEvery(2);
  Must(ftl().Checkpoint());
  Must(ftl().Clean());
  // More than was free before the cleaning, so it goes into the cleaner's victims too.
  for (int round = 0; round < 3; ++round) {
    Tree(*filesystem_).Write("new", dice_.Bytes(kMiB));
    Must(filesystem_->SyncAll());
  }
  EXPECT_GT(HarmEachBundle().size(), 8);
}

TEST_F(DamagedReplayTest, AChangeThatIsLostLeavesTheOldPagesInPlace) {
  ftl().SetDiscard(true);
  DeleteEvery(1);
  Must(ftl().Clean());
  ASSERT_GT(ftl().Stats().discarded_bytes, kFiles * kFileBytes / 2);
  HarmEachBundle();
}

TEST_F(DamagedReplayTest, ARunOfDamagedBlocksDoesNotTakeAHeaderAndItsCopy) {
  // If the deletion filled its segment, it would take a checkpoint to free that.
  while (ftl().geometry().Room(UserHeadOf(ftl())) < 64 * kKiB) {
    Write(0);
    Must(filesystem_->SyncAll());
    Must(ftl().Checkpoint());
  }
  ftl().SetDiscard(true);
  DeleteEvery(1);
  const uint64_t checkpoints = ftl().Stats().checkpoints;
  Must(ftl().Clean());
  ASSERT_EQ(ftl().Stats().checkpoints, checkpoints);
  const auto cut = volume_.AfterPowerCut(dice_);
  const LoggedBundle deletion = Must(BundlesToReplay(*cut)).front();
  EXPECT_EQ(Must(RecoverHarmed(*cut, deletion, 0, Harm::kZeroedRun,
                               Model(Must(ReadTree(*filesystem_)), kBlockSize))),
            Outcome::kAllReplayed);
}

TEST_F(DamagedReplayTest, ARunOfDamagedBlocksDoesNotMakeMovedPagesLookTorn) {
  ftl().SetDiscard(true);
  DeleteEvery(3);
  Must(ftl().Checkpoint());
  Must(ftl().Clean());
  const Model model(Must(ReadTree(*filesystem_)), kBlockSize);
  const auto cut = volume_.AfterPowerCut(dice_);
  for (const LoggedBundle& bundle : Must(BundlesToReplay(*cut))) {
    EXPECT_OK(RecoverHarmed(*cut, bundle, bundle.extent.bytes - 1, Harm::kZeroedRun, model))
        << "bundle " << bundle.earlier;
  }
}

TEST_F(DamagedReplayTest, ManyDamagedHeadersAreReplacedByTheirCopies) {
  ftl().SetDiscard(true);
  DeleteEvery(3);
  Must(ftl().Clean());
  const Model model(Must(ReadTree(*filesystem_)), kBlockSize);
  const auto cut = volume_.AfterPowerCut(dice_);
  int flips = 0;
  const std::vector<LoggedBundle> bundles = Must(BundlesToReplay(*cut));
  for (const LoggedBundle& bundle : bundles) {
    if (!bundle.moves_pages || bundle.earlier % 2 == 0) continue;
    cut->device().FlipBit(bundle.extent.offset + 20);
    const LoggedBundle& next = bundles.at(bundle.earlier + 1);
    cut->device().FlipBit(next.extent.offset + next.header_bytes + 30);  // In the parity.
    ++flips;
  }
  ASSERT_GT(flips, 5);
  const QuietLog quiet;
  ASSERT_OK_AND_ASSIGN(const auto recovered, cut->Mount());
  EXPECT_OK(Examine(*recovered, model));
}

TEST_F(DamagedReplayTest, MoreRecordsThanAreWorthCopyingGoIntoACheckpoint) {
  ftl().SetDiscard(true);
  DeleteEvery(3);
  Must(ftl().Checkpoint());
  for (int i = 0; i < 24; ++i) {
    Must(filesystem_->attributes().SetXattr(Tree(*filesystem_).Find("1"), kXattrName,
                                            dice_.Bytes(3000)));
  }
  const uint64_t checkpoints = ftl().Stats().checkpoints;
  Must(ftl().Clean());
  EXPECT_EQ(ftl().Stats().checkpoints, checkpoints + 1);
  HarmEachBundle();
}

// The log flushes itself after a long run of writes.
TEST_F(DamagedReplayTest, BundlesThatWereFlushedUnaskedStillAwaitTheCommit) {
  const std::string bytes = dice_.Bytes(kBlockSize);
  for (PageIndex index = 0; index < 3; ++index) {
    PageWrite page{{Tree(*filesystem_).Find("0"), index}, bytes};
    Must(ftl().Write({&page, 1}, 0));
  }
  Must(PartsOf(ftl()).journal.Sync());
  EXPECT_TRUE(ftl().NeedsSync());
  Must(ftl().Sync());
  EXPECT_FALSE(ftl().NeedsSync());
  EXPECT_TRUE(Must(BundlesToReplay(*volume_.AfterKill())).at(2).vouched);
}

TEST_F(DamagedReplayTest, ASmallSyncAfterCleaningIsOneWriteAndOneFlush) {
  DeleteEvery(3);
  Must(ftl().Clean());
  const FtlStats before = ftl().Stats();
  Must(filesystem_->files().Sync(Tree(*filesystem_).Write("small", "bytes")));
  EXPECT_EQ(ftl().Stats().device_writes, before.device_writes + 1);
  EXPECT_EQ(ftl().Stats().device_flushes, before.device_flushes + 1);
  EXPECT_FALSE(ftl().NeedsSync());
}

}  // namespace
}  // namespace alphafs::test
