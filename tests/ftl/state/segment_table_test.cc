#include "ftl/state/segment_table.h"

#include <gtest/gtest.h>

#include "ftl/state/victim.h"

namespace alphafs {
namespace {

constexpr Geometry kGeometry{.size = 8 * kMiB, .page_size = 4 * kKiB, .segment_size = 128 * kKiB};
using Segments = std::vector<SegmentId>;

LogPosition FirstPosition() {
  LogPosition position;
  uint32_t segment = kGeometry.first_segment();
  for (Address& head : position.heads) head = kGeometry.Start(SegmentId{segment++});
  position.spare = SegmentId{segment};
  return position;
}

PageEntry PageIn(SegmentId segment) {
  return {.offset = Offset(kGeometry.Start(segment)), .stored = kGeometry.page_size};
}

class SegmentTableTest : public testing::Test {
 protected:
  SegmentTableTest() { table_.FindFreeSegments(); }

  uint64_t sequence() const { return table_.position().sequence; }

  // Logs one bundle of `pages` that closes the users' segment, and returns that segment.
  SegmentId Fill(int pages) {
    LogPosition position = table_.position();
    const SegmentId segment = kGeometry.SegmentOf(position.heads[kUserStream]);
    for (int i = 0; i < pages; ++i) table_.AddPage(PageIn(segment));
    ++position.sequence;
    position.heads[kUserStream] = kGeometry.Start(position.spare);
    position.spare = table_.OpenLeastWorn().value_or(SegmentId{});
    table_.Advance({.position = position});
    return segment;
  }

  // Logs a bundle that removes the only page of `segment`.
  void Empty(SegmentId segment) {
    table_.RemovePage(PageIn(segment));
    Fill(1);
    table_.CheckInvariants();
  }

  SegmentTable table_{kGeometry, FirstPosition()};
};

TEST_F(SegmentTableTest, AVoucherAloneDoesNotFreeASegmentThatReplayNeeds) {
  const SegmentId segment = Fill(1);
  Empty(segment);
  table_.NoteVoucher(sequence());
  EXPECT_EQ(table_.Count().awaiting_checkpoint, 1);
  EXPECT_EQ(table_.WithdrawReusable(), Segments{});
  table_.NoteCheckpoint(sequence());
  EXPECT_EQ(table_.WithdrawReusable(), Segments{segment});
}

TEST_F(SegmentTableTest, ASegmentWaitsUntilTheBundleThatEmptiedItIsCovered) {
  const SegmentId segment = Fill(1);
  table_.NoteCheckpoint(sequence());
  Empty(segment);
  table_.NoteVoucher(sequence() - 1);
  EXPECT_TRUE(table_.Count().needs_voucher);
  EXPECT_EQ(table_.WithdrawReusable(), Segments{});
  table_.NoteVoucher(sequence());
  EXPECT_EQ(table_.WithdrawReusable(), Segments{segment});
}

TEST_F(SegmentTableTest, ASegmentWaitsForItsLastReader) {
  const SegmentId segment = Fill(1);
  table_.Pin(segment);
  table_.Pin(segment);
  Empty(segment);
  table_.NoteCheckpoint(sequence());
  table_.Unpin(segment);
  EXPECT_EQ(table_.WithdrawReusable(), Segments{});
  table_.Unpin(segment);
  EXPECT_EQ(table_.WithdrawReusable(), Segments{segment});
}

TEST_F(SegmentTableTest, AWithdrawnSegmentIsNotOpenedUntilItIsReturned) {
  const Segments all = table_.WithdrawLeastWorn(SIZE_MAX);
  table_.CheckInvariants();
  EXPECT_EQ(table_.OpenLeastWorn(), std::nullopt);
  table_.Return(all.back(), /*discarded=*/true);
  EXPECT_EQ(table_.WithdrawUndiscarded(SIZE_MAX), Segments{});
  EXPECT_EQ(table_.OpenLeastWorn(), all.back());
}

TEST_F(SegmentTableTest, TheVictimHasMuchGarbageAndIsBehindTheCheckpoint) {
  const CleaningGoal goal{.free_segments = SIZE_MAX};
  const SegmentId fuller = Fill(20);
  const SegmentId emptier = Fill(2);
  EXPECT_FALSE(ChooseVictim(table_, goal).victim);
  EXPECT_TRUE(ChooseVictim(table_, goal).checkpoint_would_help);

  table_.NoteCheckpoint(sequence());
  const auto victim = [&] { return ChooseVictim(table_, goal).victim.value_or(Victim{}); };
  EXPECT_EQ(victim().segment, emptier);
  EXPECT_EQ(victim().stream, 1);
  EXPECT_EQ(victim().gain_bytes, kGeometry.segment_size - 2 * kGeometry.page_size);
  table_.SetAside(emptier);
  EXPECT_EQ(victim().segment, fuller);
  EXPECT_FALSE(ChooseVictim(table_, {.free_segments = table_.free_count()}).can_gain_space());
}

TEST_F(SegmentTableTest, ACheckpointThatWouldPlaceMoreThanItFreesIsTheLastResort) {
  const SegmentId old = Fill(20);
  table_.NoteCheckpoint(sequence());
  Fill(0);
  Fill(0);
  const auto helps = [&](uint64_t patched_bytes, bool optional) {
    const CleaningGoal goal{.free_segments = SIZE_MAX, .optional = optional};
    return ChooseVictim(table_, goal, patched_bytes).checkpoint_would_help;
  };
  EXPECT_TRUE(helps(kGeometry.page_size, /*optional=*/false));
  EXPECT_FALSE(helps(kGeometry.segment_size, /*optional=*/false));
  table_.SetAside(old);
  EXPECT_TRUE(helps(kGeometry.segment_size, /*optional=*/false));
  EXPECT_FALSE(helps(kGeometry.segment_size, /*optional=*/true));
}

using SegmentTableDeathTest = SegmentTableTest;

TEST_F(SegmentTableDeathTest, MisuseAborts) {
  const SegmentId segment = Fill(1);
  EXPECT_DEATH(table_.Return(segment, /*discarded=*/false), "broken invariant");
  EXPECT_DEATH(table_.Unpin(segment), "broken invariant");
  EXPECT_DEATH(table_.NoteCheckpoint(sequence() + 1), "broken invariant");
  EXPECT_DEATH(table_.NoteVoucher(sequence() + 1), "broken invariant");
  EXPECT_DEATH(table_.Advance({.position = table_.position()}), "broken invariant");
}

}  // namespace
}  // namespace alphafs
