#include <atomic>
#include <thread>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/core/names.h"
#include "ftl/device/buffer.h"
#include "tests/crash/support.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

class BackupTest : public testing::Test {
 protected:
  void Start(uint64_t size, const OpenOptions& options = {.background = false}) {
    volume_ = std::make_unique<SimVolume>(size);
    Must(volume_->Format());
    filesystem_ = Must(volume_->Mount(SimVolume::SmallCache(), options));
  }
  // Returns its contents.
  std::string Fill(uint64_t percent) {
    std::string bytes = dice_.Bytes(filesystem_->StatFs().f_bavail * percent / 100 * kBlockSize);
    ino_ = Tree(*filesystem_).Write("file", bytes);
    pages_ = bytes.size() / kBlockSize;
    return bytes;
  }
  void Overwrite(uint64_t count) {
    for (; count > 0; --count) {
      Must(
          WriteFile(*filesystem_, ino_, dice_.Below(pages_) * kBlockSize, dice_.Bytes(kBlockSize)));
    }
    Must(filesystem_->SyncAll());
  }

  const QuietLog quiet_;
  Dice dice_{1};
  std::unique_ptr<SimVolume> volume_;
  std::unique_ptr<Filesystem> filesystem_;
  Ino ino_{};
  uint64_t pages_ = 0;
};

TEST_F(BackupTest, CopiesOnlyWhatIsInUseAndTheCleanerFindsItsHeaders) {
  Start(64 * kMiB);
  Fill(15);
  Overwrite(10 * pages_);
  Must(filesystem_->ftl().Checkpoint());
  const std::string bytes = Tree(*filesystem_).Read("file");
  SimVolume image(64 * kMiB);
  uint64_t written = 0;
  image.SetHook([&](const SimRequest& request) {
    written += request.kind == SimRequest::kWrite ? request.extent.bytes : 0;
    return absl::OkStatus();
  });
  ASSERT_OK(BackUp(*Must(filesystem_->BeginBackup()), image));
  image.SetHook({});
  EXPECT_LT(written, bytes.size() * 5 / 4);

  const auto copy = Must(image.Mount());
  Must(copy->ftl().Clean());
  EXPECT_GT(copy->Stats().ftl.cleaned_segments, 0);
  EXPECT_TRUE(Tree(*copy).Read("file") == bytes);
  EXPECT_OK(Check(*copy, /*scrub=*/true));
}

TEST_F(BackupTest, WritersCanGoRoundTheLogInTheSegmentsThatItHasCopied) {
  Start(64 * kMiB);
  Fill(60);
  Overwrite(2 * pages_);
  const std::string bytes = Tree(*filesystem_).Read("file");
  const auto source = Must(filesystem_->BeginBackup());
  SimVolume image(64 * kMiB);
  const uint64_t before = filesystem_->Stats().ftl.segment_writes_total;
  ASSERT_OK(BackUp(*source, image, [&] { Overwrite(40); }));
  EXPECT_GT(filesystem_->Stats().ftl.segment_writes_total, before + 30);
  EXPECT_TRUE(Tree(*Must(image.Mount())).Read("file") == bytes);
}

TEST_F(BackupTest, FailsWhenTheVolumeRunsShortAndTheWritersDoNot) {
  Start(32 * kMiB);
  Fill(90);
  auto source = Must(filesystem_->BeginBackup());
  EXPECT_ERRNO(filesystem_->BeginBackup(), EBUSY);
  SimVolume image(32 * kMiB);
  bool first = true;
  EXPECT_ERRNO(
      BackUp(*source, image, [&] { Overwrite(std::exchange(first, false) ? 3 * pages_ : 0); }),
      ECANCELED);
  EXPECT_ERRNO(image.Mount(), EMEDIUMTYPE);
  EXPECT_OK(Check(*filesystem_, /*scrub=*/true));

  source.reset();
  ASSERT_OK(BackUp(*Must(filesystem_->BeginBackup()), image));
  EXPECT_TRUE(Tree(*Must(image.Mount())).Read("file") == Tree(*filesystem_).Read("file"));
}

TEST_F(BackupTest, TheMapTakesNoSegmentsForPatchesMeanwhile) {
  Start(64 * kMiB);
  Fill(50);
  const auto source = Must(filesystem_->BeginBackup());
  const FtlStats before = filesystem_->Stats().ftl;
  for (uint64_t page = 0; page < 500; ++page) {
    Must(WriteFile(*filesystem_, ino_, page * kBlockSize, "small"));
    Must(filesystem_->files().Sync(ino_));
  }
  EXPECT_GT(filesystem_->Stats().ftl.patches, before.patches + 400);
  EXPECT_LE(filesystem_->Stats().ftl.map_space_bytes, before.map_space_bytes + kMiB);
}

TEST_F(BackupTest, FailsWhenTheMapNeedsTheRoomOfItsOldTables) {
  constexpr int kLinks = 400;
  Start(18 * kMiB);
  const auto name = [](int i) { return absl::StrCat(i); };
  for (int i = 0; i < kLinks; ++i) {
    Tree(*filesystem_).Make(name(i), {.mode = S_IFLNK | 0777, .target = dice_.Bytes(2500)});
  }
  Must(filesystem_->ftl().Checkpoint());
  const auto source = Must(filesystem_->BeginBackup());
  for (int i = 0; i < kLinks; ++i) Must(filesystem_->names().Unlink({kRootIno, name(i)}));
  Fill(100);
  Overwrite(1);
  SimVolume image(18 * kMiB);
  EXPECT_FALSE(BackUp(*source, image).ok());
  EXPECT_ERRNO(source->Read(0, Buffer(kBlockSize).span()), ECANCELED);
  EXPECT_OK(Check(*filesystem_));
}

// The writer never syncs, so a power cut would keep its writes in any order.
TEST_F(BackupTest, ShowsOneInstantOfAWriterThatGoesOn) {
  constexpr uint64_t kPages = 600;
  Start(64 * kMiB, {});
  const Ino ino = Tree(*filesystem_).Write("file", std::string(kPages * kBlockSize, '0'));
  std::atomic<uint64_t> written = 0;
  std::atomic<bool> stop = false;
  const auto page_of = [](uint64_t write) { return write * 7 % kPages; };
  std::thread writer([&] {
    for (uint64_t next = 1; !stop; written = next++) {
      Must(
          WriteFile(*filesystem_, ino, page_of(next) * kBlockSize, absl::StrFormat("%012d", next)));
    }
  });
  for (int done = 0; done < 5;) {
    for (const uint64_t from = written; written < from + 2 * kPages;) std::this_thread::yield();
    const uint64_t before = written;
    SimVolume image(64 * kMiB);
    if (!BackUp(*Must(filesystem_->BeginBackup()), image).ok()) continue;  // It was outrun.
    ++done;
    const std::string bytes = Tree(*Must(image.Mount())).Read("file");
    std::vector<uint64_t> found(kPages);
    for (uint64_t page = 0; page < kPages; ++page) {
      EXPECT_TRUE(absl::SimpleAtoi(bytes.substr(page * kBlockSize, 12), &found[page]));
    }
    const auto [oldest, newest] = std::ranges::minmax(found);
    EXPECT_GE(newest, before);
    EXPECT_EQ(newest - oldest, kPages - 1);
  }
  stop = true;
  writer.join();
}

TEST_F(BackupTest, WorksOnACrashedVolumeThatIsMountedReadOnlyOrNotAtAll) {
  Start(32 * kMiB);
  const std::string bytes = Fill(10);
  Must(filesystem_->files().Sync(Tree(*filesystem_).Write("small", "patched")));
  Must(filesystem_->SyncAll());
  const auto crashed = volume_->AfterPowerCut(dice_);
  const auto reader = Must(crashed->Mount(SimVolume::SmallCache(), {.read_only = true}));
  const auto view = Must(reader->BeginBackup());
  const auto unmounted = crashed->AfterKill();
  for (Device* source : {view.get(), static_cast<Device*>(&unmounted->device())}) {
    SimVolume image(32 * kMiB);
    ASSERT_OK(BackUp(*source, image));
    const auto copy = Must(image.Mount());
    EXPECT_TRUE(Tree(*copy).Read("file") == bytes);
    EXPECT_EQ(Tree(*copy).Read("small"), "patched");
  }
}

TEST_F(BackupTest, NeedsFormat2) {
  SimVolume volume(kSmallVolumeSize);
  Must(volume.Format(SimVolume::kFormat1));
  EXPECT_ERRNO(Must(volume.Mount())->BeginBackup(), ENOTSUP);
}

}  // namespace
}  // namespace alphafs::test
