// Small syncs, which log patches: what they cost, and what a crash leaves of them.
#include <fcntl.h>

#include "absl/strings/str_cat.h"
#include "tests/crash/support.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr uint64_t kPage = kBlockSize;

class PatchTest : public testing::Test {
 protected:
  PatchTest() {
    Must(volume_->Format(SimVolume::kSmallSegments));
    Mount();
  }

  void Mount() { filesystem_ = Must(volume_->Mount(tuning_, options_)); }
  // `harm` gets the volume while it is not mounted.
  void CutPower(const std::function<void(SimVolume&)>& harm = [](SimVolume&) {}) {
    std::unique_ptr<SimVolume> crashed = volume_->AfterPowerCut(dice_);
    filesystem_.reset();
    volume_ = std::move(crashed);
    harm(*volume_);
    Mount();
  }

  Tree tree() { return Tree(*filesystem_); }
  Ftl& ftl() { return filesystem_->ftl(); }
  FtlStats stats() { return ftl().Stats(); }

  // Makes "file" of pages that are in the log whole.
  void MakeFile(uint64_t pages) {
    contents_ = dice_.Bytes(pages * kPage);
    ino_ = tree().Write("file", contents_);
    Must(filesystem_->DropCache());
  }
  void WriteAndSync(uint64_t offset, absl::string_view bytes) {
    contents_.resize(std::max<uint64_t>(contents_.size(), offset + bytes.size()));
    contents_.replace(offset, bytes.size(), bytes.data(), bytes.size());
    tree().Write("file", bytes, offset);
    Must(filesystem_->files().Sync(ino_));
  }
  void Truncate(uint64_t size) {
    contents_.resize(size);
    Must(filesystem_->attributes().Set(ino_, {.size = size}));
  }
  uint64_t BaseOf(PageIndex index) {
    uint64_t offset = 0;
    Must(ftl().ForEachPage({ino_, index, index + 1}, [&](PageIndex, const PageEntry& entry) {
      offset = entry.offset;
      return true;
    }));
    return offset;
  }
  void ExpectContents() {
    EXPECT_TRUE(tree().Read("file") == contents_);
    EXPECT_OK(Check(*filesystem_, /*scrub=*/true));
  }

  Dice dice_{1};
  Clock::time_point now_;
  OpenOptions options_{.background = false, .now = [this] { return now_; }};
  Tuning tuning_ = SimVolume::SmallCache(64, 16);
  std::unique_ptr<SimVolume> volume_ = std::make_unique<SimVolume>(16 * kMiB);
  std::unique_ptr<Filesystem> filesystem_;
  Ino ino_{};
  std::string contents_;
};

TEST_F(PatchTest, ASmallSyncOfSeveralPagesIsOneBlockAndOneFlush) {
  MakeFile(10);
  const FtlStats before = stats();
  for (uint64_t page = 0; page < 9; ++page) {
    // Whole pages, as a database or a mapping hands them over.
    contents_[page * kPage + 70] ^= 1;
    Must(ReadFile(*filesystem_, ino_, page * kPage, 1));
    tree().Write("file", contents_.substr(page * kPage, kPage), page * kPage);
  }
  WriteAndSync(9 * kPage + 5, "five");
  EXPECT_EQ(stats().device_bytes - before.device_bytes, kBlockSize);
  EXPECT_EQ(stats().device_writes - before.device_writes, 1);
  EXPECT_EQ(stats().device_flushes - before.device_flushes, 1);
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, NoiseIsWrittenWholeButItsShiftedCopiesAreNot) {
  MakeFile(1);
  const std::string noise = dice_.Bytes(8 * kPage);
  const uint64_t patches = stats().patches;
  WriteAndSync(kPage, noise);
  EXPECT_EQ(stats().patches, patches);

  WriteAndSync(contents_.size() + 3, noise);  // This copy fills the compressor's window.
  WriteAndSync(0, "this sync carries that copy's parity");
  const uint64_t before = stats().device_bytes;
  WriteAndSync(contents_.size() + 1001, noise);
  EXPECT_EQ(stats().device_bytes - before, kBlockSize);
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, TheOptionTurnsPatchesOff) {
  tuning_.patches = false;
  filesystem_->Retune(tuning_);
  MakeFile(2);
  WriteAndSync(10, "small");
  EXPECT_EQ(stats().patches, 0);
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, APatchFindsItsBaseAfterTheCleanerHasMovedIt) {
  MakeFile(1);
  tree().Write("garbage", dice_.Bytes(100 * kPage));
  Must(filesystem_->DropCache());
  Must(filesystem_->names().Unlink({kRootIno, "garbage"}));
  Must(ftl().Checkpoint());
  const uint64_t base = BaseOf(0);
  WriteAndSync(100, "patched");

  // Not through Clean, whose checkpoint would place the page.
  FtlParts& parts = PartsOf(ftl());
  const Victim victim{.segment = ftl().geometry().SegmentOf(Address{base}), .stream = 1};
  ASSERT_TRUE(Must(
      Evacuator(parts.context, parts.journal, parts.reader, parts.checkpointer).Evacuate(victim)));
  Must(ftl().Sync());
  ASSERT_NE(BaseOf(0), base);
  ASSERT_GT(stats().patched_bytes, 0);
  CutPower([&](SimVolume& volume) { volume.device().Poke(base, std::string(kPage, '\0')); });
  ExpectContents();
}

TEST_F(PatchTest, TruncationsAndHolesBetweenPatchesLeaveZeros) {
  MakeFile(6);
  for (uint64_t page = 0; page < 6; ++page) WriteAndSync(page * kPage + 3000, "old patch");
  Truncate(4 * kPage + 1000);
  WriteAndSync(4 * kPage + 3500, "beyond the cut");
  WriteAndSync(5 * kPage + 3900, "in a dropped page");

  OpenFile* file = Must(filesystem_->files().Open(ino_));
  Must(filesystem_->files().Allocate(*file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kPage,
                                     kPage));
  Must(filesystem_->files().Allocate(*file, FALLOC_FL_ZERO_RANGE, 2 * kPage, kPage));
  filesystem_->files().Close(*file);
  std::fill_n(&contents_[kPage], 2 * kPage, '\0');
  WriteAndSync(kPage + 4000, "in a hole");
  WriteAndSync(2 * kPage + 4000, "in zeros");
  ExpectContents();
  // The first recovery replays the patches, and the second finds them in the map.
  for (int crash = 0; crash < 2; ++crash) {
    CutPower();
    EXPECT_GT(stats().patched_bytes, 0);
    ExpectContents();
  }
}

TEST_F(PatchTest, MorePatchedPagesThanTheCacheOrTheTableHoldArePlacedInFullBundles) {
  const uint64_t limit = PatchedBytesLimit(ftl().geometry());
  const uint64_t pages = 3 * limit / kPage;
  MakeFile(pages);
  const FtlStats before = stats();
  for (uint64_t page = 0; page < pages; ++page) {
    WriteAndSync(page * kPage + dice_.Below(4000), "changed");
    ASSERT_LE(stats().patched_bytes, limit);
  }
  EXPECT_GT(stats().placed_pages - before.placed_pages, pages / 2);
  EXPECT_LT(stats().device_writes - before.device_writes, pages + pages / 4);
  ExpectContents();
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, AMachineWithLessMemoryRecoversMoreThanItWouldKeep) {
  MakeFile(100);
  for (uint64_t page = 0; page < 100; ++page) WriteAndSync(page * kPage + 9, "changed");
  options_.memory = {.patched_bytes = 16 * kPage,
                     .patch_window_bytes = kPage,
                     .chunk_cache_bytes = 1,
                     .changed_chunk_bytes = kPage};
  for (int crash = 0; crash < 2; ++crash) {
    CutPower();
    EXPECT_GT(stats().patched_bytes, 100 * kPage);
    ExpectContents();
  }
  const uint64_t patches = stats().patches;
  WriteAndSync(9, "again");
  EXPECT_EQ(stats().patches, patches + 1);
  EXPECT_LE(stats().patched_bytes, 16 * kPage);
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, ADamagedBaseCostsOnlyItsPageAndOnlyAfterACrash) {
  MakeFile(3);
  for (uint64_t page = 0; page < 3; ++page) WriteAndSync(page * kPage, "patched");
  volume_->device().FlipBit(BaseOf(1) + 2000);
  ExpectContents();

  const QuietLog quiet;
  CutPower();
  Must(ftl().Checkpoint());
  for (const uint64_t page : {0, 2}) {
    EXPECT_TRUE(Must(ReadFile(*filesystem_, ino_, page * kPage, kPage)) ==
                contents_.substr(page * kPage, kPage));
  }
  EXPECT_ERRNO(ReadFile(*filesystem_, ino_, kPage, 1), EIO);
  EXPECT_ERRNO(Check(*filesystem_, /*scrub=*/true), EUCLEAN);
  WriteAndSync(kPage, std::string(kPage, 'n'));
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, AFullVolumeGoesOnTakingSmallOverwrites) {
  MakeFile(filesystem_->StatFs().f_bavail);
  const uint64_t used = ftl().used_bytes();
  for (int sync = 0; sync < 1500; ++sync) {
    WriteAndSync(dice_.Below(contents_.size() - 100), dice_.Bytes(100));
    ASSERT_EQ(ftl().used_bytes(), used);
  }
  EXPECT_GT(stats().patches, 1000);
  EXPECT_GT(stats().cleaned_segments, 0);
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, PlacingAPageNeverLowersItsChargeBelowWhatTheCacheWasTold) {
  for (const Codec codec : {Codec::kNone, Codec::kZstd}) {
    tuning_.codec = codec;
    filesystem_->Retune(tuning_);
    const std::string name = absl::StrCat("file", static_cast<int>(codec));
    const Ino ino = tree().Write(name, std::string(kPage, 'x'));
    Must(filesystem_->files().Sync(ino));
    Must(filesystem_->attributes().Set(ino, {.size = 100}));
    Must(ftl().PlacePatchedPages());
    // The write has to reserve all that logging it then takes.
    tree().Write(name, dice_.Bytes(kPage));
    const uint64_t with_reservation = ftl().used_bytes();
    Must(filesystem_->DropCache());
    EXPECT_LE(ftl().used_bytes(), with_reservation);
  }
}

TEST_F(PatchTest, PagesThatOutliveCrashesAreStillPlacedWithTheirCodec) {
  tuning_.codec = Codec::kZstd;
  filesystem_->Retune(tuning_);
  MakeFile(1);
  for (uint64_t page = 0; page < 20; ++page) WriteAndSync(page * kPage, std::string(kPage, 'x'));
  CutPower();
  CutPower();
  EXPECT_EQ(ftl().used_bytes(), 20 * kPage);
  Must(ftl().PlacePatchedPages());
  EXPECT_LT(ftl().used_bytes(), kPage);
  ExpectContents();
}

TEST_F(PatchTest, PreallocatingOverPatchedPagesNeedsNoSpace) {
  MakeFile(1);
  for (uint64_t page = 1; page < 20; ++page) WriteAndSync(page * kPage, std::string(kPage, 'x'));
  ASSERT_GT(stats().patched_bytes, 0);
  const uint64_t placed = stats().placed_pages;
  ASSERT_TRUE(ftl().Reserve(ftl().Limit(Claim::kNewData) - ftl().used_bytes()));
  OpenFile* file = Must(filesystem_->files().Open(ino_));
  EXPECT_OK(filesystem_->files().Allocate(*file, 0, 0, contents_.size()));
  filesystem_->files().Close(*file);
  EXPECT_EQ(stats().placed_pages, placed);
  ExpectContents();
}

TEST_F(PatchTest, PreallocatingOverPatchedPagesGetsTheSpaceThatCompressingThemFrees) {
  tuning_.codec = Codec::kZstd;
  filesystem_->Retune(tuning_);
  MakeFile(1);
  for (uint64_t page = 1; page < 20; ++page) WriteAndSync(page * kPage, std::string(kPage, 'x'));
  ASSERT_GT(stats().patched_bytes, 0);
  ASSERT_TRUE(ftl().Reserve(ftl().Limit(Claim::kNewData) - ftl().used_bytes()));
  OpenFile* file = Must(filesystem_->files().Open(ino_));
  EXPECT_OK(filesystem_->files().Allocate(*file, 0, 0, contents_.size()));
  filesystem_->files().Close(*file);
  ExpectContents();
}

TEST_F(PatchTest, ACheckpointFallsDueAnHourAfterTheFirstPatch) {
  using std::chrono::minutes;
  MakeFile(1);
  Must(ftl().Checkpoint());
  const auto checkpoints_after = [&](minutes wait) {
    now_ += wait;
    const uint64_t before = stats().checkpoints;
    Must(PartsOf(ftl()).checkpointer.RunIfNeeded(CheckpointNeed::kDue));  // As the worker does.
    return stats().checkpoints - before;
  };
  for (const char* text : {"one round", "another"}) {
    EXPECT_EQ(checkpoints_after(minutes(600)), 0);  // An idle volume writes nothing.
    WriteAndSync(1, text);
    EXPECT_EQ(checkpoints_after(minutes(59)), 0);
    WriteAndSync(100, text);
    EXPECT_EQ(checkpoints_after(minutes(1)), 1);
    EXPECT_EQ(stats().patched_bytes, 0);
  }
}

TEST_F(PatchTest, ClosingMakesPatchesDurableEvenIfTheirPagesCannotBePlaced) {
  MakeFile(10);
  // Logged but not synced, as a deadline's patches are for a moment.
  std::vector<PageWrite> writes;
  for (PageIndex index = 0; index < 10; ++index) {
    contents_[index * kPage] ^= 1;
    writes.push_back(
        {.page = {ino_, index}, .bytes = {&contents_[index * kPage], kPage}, .changed = 1});
  }
  ASSERT_TRUE(Must(ftl().TryPatch(absl::MakeSpan(writes), 0)));
  volume_->SetHook([](const SimRequest& request) {
    const bool pages = request.kind == SimRequest::kWrite && request.extent.bytes > 4 * kPage;
    return pages ? Error(EIO) : absl::OkStatus();
  });
  const QuietLog quiet;
  EXPECT_FALSE(filesystem_->Close().ok());
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, PagesThatAreAboutToBePlacedAreNotPatchedFirst) {
  MakeFile(3);
  for (const auto finish : {&Filesystem::DropCache, &Filesystem::Close}) {
    WriteAndSync(dice_.Below(100), "synced");
    const FtlStats before = stats();
    ASSERT_GT(before.patched_bytes, 0);
    contents_[2 * kPage] ^= 1;
    tree().Write("file", contents_.substr(2 * kPage, 1), 2 * kPage);
    Must((*filesystem_.*finish)());
    EXPECT_EQ(stats().patches, before.patches);
    EXPECT_EQ(stats().patched_bytes, 0);
  }
  CutPower();
  ExpectContents();
}

TEST_F(PatchTest, TheFeatureBitOfFormat1IsSetForAsLongAsThereCanBePatches) {
  const auto features = [&] {
    return Must(ReadSuperblock(volume_->device())).incompatible_features;
  };
  filesystem_.reset();
  Must(volume_->Format(SimVolume::kFormat1));
  Mount();
  EXPECT_EQ(features(), kPatchesFeature);
  MakeFile(1);
  WriteAndSync(1, "patched");
  Must(ftl().Close());  // As the checker closes a volume: without placing.
  EXPECT_EQ(features(), kPatchesFeature);
  CutPower();
  ExpectContents();
  Must(filesystem_->Close());
  EXPECT_EQ(features(), 0);
}

TEST_F(PatchTest, TheLifetimeTotalSurvivesACrashAndAnUnmount) {
  const uint64_t at_start = stats().lifetime_bytes;
  MakeFile(500);
  const uint64_t before_crash = stats().lifetime_bytes;
  EXPECT_GT(before_crash, at_start + 500 * kPage);
  CutPower();
  const uint64_t after_crash = stats().lifetime_bytes;
  EXPECT_NEAR(after_crash, before_crash, 10 * kPage);  // A checkpoint's own bytes come later.
  tree().Write("more", dice_.Bytes(100 * kPage));
  Must(filesystem_->Close());
  CutPower();
  EXPECT_GT(stats().lifetime_bytes, after_crash + 100 * kPage);
}

}  // namespace
}  // namespace alphafs::test
