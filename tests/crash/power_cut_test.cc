// ALPHAFS_CRASH_STATES=100000 makes a long run, and ALPHAFS_CRASH_SEED says which seed comes first.
#include <cstdlib>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "tests/crash/root_trial.h"
#include "tests/crash/support.h"
#include "tests/crash/trial.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

constexpr uint64_t kStatesInCi = 3000;

uint64_t Setting(const char* name, uint64_t otherwise) {
  const char* text = getenv(name);
  uint64_t value = otherwise;
  EXPECT_TRUE(text == nullptr || absl::SimpleAtoi(text, &value)) << name << " is no number";
  return value;
}

// Runs trials from one seed after another, until they have been through `states` or one fails.
Coverage RunTrials(TrialOptions options, uint64_t states) {
  const QuietLog quiet;
  Coverage coverage;
  for (options.seed = Setting("ALPHAFS_CRASH_SEED", 1); coverage.states < states; ++options.seed) {
    const absl::Status status = RunTrial(options, coverage);
    EXPECT_OK(status) << "To replay: ALPHAFS_CRASH_SEED=" << options.seed
                      << " ALPHAFS_CRASH_STATES=1 crash_test --gtest_filter='*"
                      << testing::UnitTest::GetInstance()->current_test_info()->name() << "'";
    if (!status.ok()) break;
  }
  return coverage;
}

TEST(PowerCutTest, EveryCrashLeavesWhatTheContractPromises) {
  const uint64_t states = Setting("ALPHAFS_CRASH_STATES", kStatesInCi);
  const Coverage coverage = RunTrials({}, states);
  absl::PrintF(
      "%d crash states: %d power cuts, %d in or just after recovery, %d in a change of the map, %d "
      "with "
      "patched pages\n",
      coverage.states, coverage.power_cuts, coverage.in_recovery, coverage.in_map,
      coverage.with_patched_pages);
  absl::PrintF("%d in a resize, %d in an upgrade, %d in a backup; %d backups\n", coverage.in_growth,
               coverage.in_upgrade, coverage.in_backup, coverage.backups);
  if (states < kStatesInCi || HasFailure()) return;
  EXPECT_GT(coverage.in_recovery, states / 20);
  EXPECT_GT(coverage.in_map, states / 20);
  EXPECT_GT(coverage.in_growth, 0);
  EXPECT_GT(coverage.in_upgrade, 0);
  EXPECT_GT(coverage.in_backup, 0);
  EXPECT_GT(coverage.backups, 0);
  EXPECT_GT(coverage.replayed_bundles, states);
  EXPECT_GT(coverage.with_patched_pages, states / 4);
  EXPECT_GT(coverage.placed_pages, 1000);
  EXPECT_GT(coverage.moved_bytes, kMiB);
  EXPECT_GT(coverage.discarded_bytes, kMiB);
  EXPECT_GT(coverage.compressed_away_bytes, kMiB);
}

// The tests below each run a sixth as many states as the first.
uint64_t FewerStates() { return Setting("ALPHAFS_CRASH_STATES", kStatesInCi) / 6 + 1; }

TEST(PowerCutTest, TheContractHoldsWithBackgroundThreads) {
  RunTrials({.background = true}, FewerStates());
}

TEST(PowerCutTest, DiscardDestroysAllThatIsFreeAndNothingElse) {
  const Coverage coverage = RunTrials({.discard = true}, FewerStates());
  EXPECT_GT(coverage.discarded_bytes, kMiB);
}

void ExpectDamageToStayLocal(const TrialOptions& options) {
  const Coverage coverage = RunTrials(options, FewerStates());
  absl::PrintF(
      "%d damaged logs: %d in moved pages, %d headers replaced, %d refused, %d cut short\n",
      coverage.harmed, coverage.harmed_moves, coverage.replaced_headers, coverage.refusals,
      coverage.dropped_ends);
  if (coverage.states < kStatesInCi / 6 || options.background) return;
  EXPECT_GT(coverage.harmed_moves, 0);
  EXPECT_GT(coverage.replaced_headers, 0);
  EXPECT_GT(coverage.refusals, 0);
  EXPECT_GT(coverage.dropped_ends, 0);
}

TEST(PowerCutTest, DamageAfterACrashCostsNoOlderPage) { ExpectDamageToStayLocal({.damage = true}); }

TEST(PowerCutTest, DamageAfterACrashCostsNoOlderPageWithDiscard) {
  ExpectDamageToStayLocal({.discard = true, .damage = true});
}

TEST(PowerCutTest, DamageAfterACrashCostsNoOlderPageWithDiscardAndThreads) {
  ExpectDamageToStayLocal({.background = true, .discard = true, .damage = true});
}

TEST(PowerCutTest, ACommitOfTheMapIsAtomicAndDurable) {
  ASSERT_OK_AND_ASSIGN(const uint64_t cuts, RunRootTrial(Setting("ALPHAFS_CRASH_SEED", 1)));
  EXPECT_GT(cuts, 1000);
}

TEST(PowerCutTest, ASeedReplaysToTheLastByte) {
  Coverage first;
  Coverage second;
  ASSERT_OK(RunTrial({.seed = 7}, first));
  ASSERT_OK(RunTrial({.seed = 7}, second));
  EXPECT_TRUE(first == second);
}

}  // namespace
}  // namespace alphafs::test
