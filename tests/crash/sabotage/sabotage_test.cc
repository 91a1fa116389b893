#include "tests/crash/sabotage/sabotage.h"

#include "absl/strings/str_format.h"
#include "tests/crash/root_trial.h"
#include "tests/crash/support.h"
#include "tests/crash/trial.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

// These seeds pass without the sabotage, as PowerCutTest shows.
testing::AssertionResult IsCaught(Sabotage sabotage) {
  const QuietLog quiet;
  active_sabotage = sabotage;
  for (uint64_t seed = 1; seed <= 10; ++seed) {
    Coverage coverage;
    absl::Status status = RunRootTrial(seed).status();
    if (status.ok()) status = RunTrial({.seed = seed}, coverage);
    if (status.ok()) continue;
    absl::PrintF("caught by seed %d at state %d: %s\n", seed, coverage.states, status.message());
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "no trial noticed";
}

TEST(SabotageTest, TheCopiedSourcesPassWhileNoMistakeIsActive) {
  active_sabotage = Sabotage::kNone;
  Coverage coverage;
  EXPECT_OK(RunRootTrial(1));
  EXPECT_OK(RunTrial({.seed = 1}, coverage));
}

TEST(SabotageTest, LeavingOutTheFlushIsCaught) { EXPECT_TRUE(IsCaught(Sabotage::kSkipFlush)); }

TEST(SabotageTest, ReusingASegmentEarlyIsCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kReuseSegmentsEarly));
}

TEST(SabotageTest, LettingTheMapRunAheadOfTheLogIsCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kMapAheadOfLog));
}

TEST(SabotageTest, ACheckpointThatLeavesOutThePatchedPagesIsCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kCheckpointWithoutPatches));
}

TEST(SabotageTest, PatchesThatReferBackPastACheckpointAreCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kPatchStreamAcrossCheckpoint));
}

TEST(SabotageTest, ARootThatIsWrittenBeforeItsTablesAreDurableIsCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kRootAheadOfTables));
}

TEST(SabotageTest, ARootThatIsNotFlushedIsCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kRootNotFlushed));
}

TEST(SabotageTest, RecoveringFromTheOlderRootIsCaught) {
  EXPECT_TRUE(IsCaught(Sabotage::kOlderRootWins));
}

}  // namespace
}  // namespace alphafs::test
