// The map of a format 2 volume takes its space from the log, and must never run out of it.
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "fs/core/attributes.h"
#include "fs/core/names.h"
#include "tests/crash/support.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

// The parameter says whether there are background threads.
class MapSpaceTest : public testing::TestWithParam<bool> {
 protected:
  void Format(uint64_t size, const FormatOptions& options = {}) {
    volume_ = std::make_unique<SimVolume>(size);
    Must(volume_->Format(options));
    Mount();
  }
  void Mount() { filesystem_ = Must(volume_->Mount(tuning_, {.background = GetParam()})); }
  void CutPower() {
    Must(filesystem_->SyncAll());
    std::unique_ptr<SimVolume> left = volume_->AfterPowerCut(dice_);
    filesystem_.reset();
    volume_ = std::move(left);
    Mount();
  }
  Ftl& ftl() { return filesystem_->ftl(); }

  // Names that do not compress.
  std::string NameOf(uint64_t number) const {
    std::string name = Dice(number).Bytes(name_bytes_);
    std::ranges::replace_if(name, [](char c) { return c == '/' || c == '\0'; }, '_');
    return name;
  }
  // Calls `add` until the volume is full, and returns how often that worked.
  uint64_t FillWith(const std::function<absl::Status(uint64_t)>& add) {
    uint64_t count = 0;
    absl::Status status;
    while ((status = add(count)).ok()) ++count;
    EXPECT_ERRNO(status, ENOSPC) << status;
    EXPECT_OK(ftl().CheckWritable());
    EXPECT_EQ(filesystem_->StatFs().f_bavail, 0);
    return count;
  }
  void EmptyAndFillWithData() {
    for (const std::string& name : Tree(*filesystem_).List("")) {
      ASSERT_OK(filesystem_->names().Unlink({kRootIno, name}));
    }
    const struct statvfs space = filesystem_->StatFs();
    ASSERT_EQ(space.f_bavail, space.f_blocks);
    const std::string bytes = dice_.Bytes(space.f_blocks * space.f_frsize);
    const Ino ino = Tree(*filesystem_).Write("data", bytes);
    for (uint64_t i = 0; i < space.f_blocks; ++i) {
      const uint64_t at = dice_.Below(space.f_blocks) * space.f_frsize;
      ASSERT_OK(WriteFile(*filesystem_, ino, at, bytes.substr(at, space.f_frsize)));
    }
    CutPower();
    EXPECT_TRUE(Tree(*filesystem_).Read("data") == bytes);
    EXPECT_OK(Check(*filesystem_));
  }

  Dice dice_{1};
  size_t name_bytes_ = 250;
  Tuning tuning_ = SimVolume::SmallCache();
  std::unique_ptr<SimVolume> volume_;
  std::unique_ptr<Filesystem> filesystem_;
};

TEST_P(MapSpaceTest, TheSmallestVolumeFullOfEmptyFilesCanBeMountedAndEmptied) {
  Format(18 * kMiB);
  const uint64_t files =
      FillWith([&](uint64_t i) { return CreateFile(*filesystem_, NameOf(i)).status(); });
  EXPECT_GT(files, 2000);
  CutPower();
  EXPECT_ERRNO(CreateFile(*filesystem_, NameOf(files)), ENOSPC);
  // What takes no more room still works, and what is deleted makes room at once.
  for (uint64_t i = 0; i < files; ++i) {
    ASSERT_OK(filesystem_->names().Rename({kRootIno, NameOf(i)}, {kRootIno, NameOf(files + i)}));
  }
  for (const uint64_t i : {0, 1}) {
    ASSERT_OK(filesystem_->names().Unlink({kRootIno, NameOf(files + i)}));
  }
  filesystem_->StatFs();
  EXPECT_OK(CreateFile(*filesystem_, NameOf(0)));
  CutPower();
  EXPECT_OK(Check(*filesystem_));
  EmptyAndFillWithData();
}

// Owners and times are stored in as few bytes as they need.
TEST_P(MapSpaceTest, LargerOwnersAndTimesDoNotOverfillTheMap) {
  name_bytes_ = 8;
  Format(18 * kMiB);
  std::vector<Ino> inodes;
  FillWith([&](uint64_t i) {
    const std::string target(i % 10 == 0 ? 100 : 0, 't');
    const NewNode node{.mode = target.empty() ? mode_t{S_IFREG} : mode_t{S_IFLNK},
                       .target = target};
    ASSIGN_OR_RETURN(const Stat stat, filesystem_->names().Create({kRootIno, NameOf(i)}, node));
    filesystem_->names().Forget(inodes.emplace_back(InoOf(stat)));
    return filesystem_->attributes()
        .Set(InoOf(stat), {.atime = timespec{}, .mtime = timespec{}})
        .status();
  });
  constexpr timespec kLongest{-1, 999'999'999};
  for (size_t i = 0; i < inodes.size(); ++i) {
    const auto changed = filesystem_->attributes().Set(
        inodes[i], {.uid = 1 << 30, .gid = 1 << 30, .atime = kLongest, .mtime = kLongest});
    ASSERT_TRUE(changed.ok() || (i % 10 == 0 && ErrnoOf(changed.status()) == ENOSPC));
  }
  EXPECT_LE(ftl().used_bytes(), ftl().Limit(Claim::kJournal));
  EmptyAndFillWithData();
}

TEST_P(MapSpaceTest, DeletingWorksEvenIfTheMapCanGetNoMoreSegments) {
  Format(18 * kMiB);
  const Ino ino = Tree(*filesystem_).Write("data", dice_.Bytes(3 * kMiB));
  Must(filesystem_->DropCache());
  // Past the check that the filesystem makes.
  const uint64_t keys = FillWith([&](uint64_t i) {
    Transaction transaction;
    transaction.Put(absl::StrCat("z", i), "value");
    return ftl().Commit(transaction);
  });
  CutPower();
  ASSERT_OK(filesystem_->attributes().Set(ino, {.size = 3 * kMiB - 1}));
  for (uint64_t i = 0; i < keys; ++i) {
    Transaction transaction;
    transaction.Delete(absl::StrCat("z", i));
    ASSERT_OK(ftl().Commit(transaction));
  }
  EmptyAndFillWithData();
}

TEST_P(MapSpaceTest, LargeAttributesAreRefusedBeforeTheyOverfillTheMap) {
  Format(32 * kMiB);
  const auto set = [&](uint64_t i) {
    const Ino ino = Tree(*filesystem_).Write(absl::StrCat(i), "");
    return filesystem_->attributes().SetXattr(ino, "user.large", dice_.Bytes(30'000));
  };
  uint64_t count = 0;
  absl::Status status;
  while ((status = set(count)).ok()) ++count;
  EXPECT_ERRNO(status, ENOSPC);
  EXPECT_GT(count, 80);
  for (int i = 0; i < 400; ++i) ASSERT_OK(set(dice_.Below(count)));
  CutPower();
  EmptyAndFillWithData();
}

// Each of these pages costs the map far more than a page of a dense file does.
TEST_P(MapSpaceTest, ScatteredPagesThatAllFitTheCacheDoNotOverfillTheVolume) {
  tuning_ = SimVolume::SmallCache(16384, 256);
  tuning_.cache.dirty_expire = {};
  Format(32 * kMiB);
  const Ino ino = Tree(*filesystem_).Write("sparse", "");
  const std::string page = dice_.Bytes(kBlockSize);
  const uint64_t pages =
      FillWith([&](uint64_t i) { return WriteFile(*filesystem_, ino, i << 30, page); });
  Must(filesystem_->SyncAll());
  EXPECT_LE(ftl().used_bytes(), ftl().Limit(Claim::kJournal));
  for (uint64_t i = 0; i < 3 * pages; ++i) {
    ASSERT_OK(WriteFile(*filesystem_, ino, dice_.Below(pages) << 30, page));
    if (i % 200 == 0) Must(filesystem_->SyncAll());
  }
  CutPower();
  EmptyAndFillWithData();
}

TEST_P(MapSpaceTest, PagesThatCompressToNearlyNothingAreChargedForTheirEntries) {
  tuning_.codec = Codec::kZstd;
  Format(kSmallVolumeSize, SimVolume::kSmallSegments);
  const Ino ino = Tree(*filesystem_).Write("file", "");
  const std::string page(kBlockSize, 'x');
  uint64_t pages = 0;
  while (WriteFile(*filesystem_, ino, pages * kBlockSize, page).ok()) ++pages;
  EXPECT_GT(pages * kBlockSize, 5 * kSmallVolumeSize);
  for (uint64_t i = 0; i < 2 * pages; ++i) {
    const absl::Status status = WriteFile(*filesystem_, ino, dice_.Below(pages) * kBlockSize, page);
    ASSERT_TRUE(status.ok() || ErrnoOf(status) == ENOSPC) << status;
  }
  tuning_.codec = Codec::kNone;
  CutPower();
  EmptyAndFillWithData();
}

TEST_P(MapSpaceTest, TheRoomForPatchedPagesGoesBackWhenDataNeedsIt) {
  Format(64 * kMiB);
  const uint64_t at_first = ftl().Stats().map_space_bytes;
  const Ino ino = Tree(*filesystem_).Write("patched", "");
  for (uint64_t page = 0; page < 400; ++page) {
    Must(WriteFile(*filesystem_, ino, page * kBlockSize, std::string(kBlockSize, 'p')));
    Must(filesystem_->files().Sync(ino));
  }
  EXPECT_GT(ftl().Stats().patched_bytes, kMiB);
  EXPECT_GT(ftl().Stats().map_space_bytes, at_first + 6 * kMiB);
  CutPower();  // The checkpoint that ends the recovery has to save them all.
  EXPECT_GT(ftl().Stats().patched_bytes, kMiB);
  EmptyAndFillWithData();
  EXPECT_LE(ftl().Stats().map_space_bytes, at_first + 2 * kMiB);
}

// Every crash is followed by a checkpoint of all that the log holds.
TEST_P(MapSpaceTest, TheMapGrowsAndShrinksThroughPowerCutsAtAnyRequest) {
  Format(kSmallVolumeSize, SimVolume::kSmallSegments);
  Mutex mutex;
  Dice fate(2);
  std::vector<std::unique_ptr<SimVolume>> cuts;
  volume_->SetHook([&](const SimRequest& request) {
    MutexLock lock(mutex);
    if (!request.reads() && fate.Percent(20)) cuts.push_back(volume_->AfterPowerCut(fate));
    return absl::OkStatus();
  });
  uint64_t largest = 0;
  uint64_t smallest_after = UINT64_MAX;
  for (int round = 0; round < 3; ++round) {
    const uint64_t files = FillWith([&](uint64_t i) {
      if (i % 100 == 0) Must(ftl().Sync());
      return CreateFile(*filesystem_, NameOf(i)).status();
    });
    largest = std::max(largest, ftl().Stats().map_space_bytes);
    for (uint64_t i = 0; i < files; ++i) Must(filesystem_->names().Unlink({kRootIno, NameOf(i)}));
    Tree(*filesystem_).Write("data", dice_.Bytes(filesystem_->StatFs().f_bavail * kBlockSize));
    Must(filesystem_->SyncAll());
    smallest_after = std::min(smallest_after, ftl().Stats().map_space_bytes);
    Must(filesystem_->names().Unlink({kRootIno, "data"}));
    filesystem_->StatFs();
  }
  filesystem_.reset();
  volume_->SetHook({});
  EXPECT_GT(largest, smallest_after + kMiB);
  EXPECT_GT(cuts.size(), 50);
  for (const auto& cut : cuts) {
    ASSERT_OK_AND_ASSIGN(const auto recovered, cut->Mount());
    ASSERT_OK(Check(*recovered, /*scrub=*/true));
  }
}

INSTANTIATE_TEST_SUITE_P(, MapSpaceTest, testing::Bool());

TEST(MapSpaceThreadsTest, NamesPagesAndPatchesCompeteForAFullVolume) {
  SimVolume volume(24 * kMiB);
  Must(volume.Format());
  const auto filesystem = Must(volume.Mount(SimVolume::SmallCache(), {}));
  std::vector<std::thread> threads;
  threads.reserve(4);
  for (int kind = 0; kind < 4; ++kind) {
    threads.emplace_back([&, kind] {
      Dice dice(kind);
      for (int step = 0; step < 12'000; ++step) {
        const std::string name =
            absl::StrCat(kind, std::string(200, 'n'), dice.Below(kind < 2 ? 4000 : 3));
        const bool deleting = step / 3000 % 2 == kind % 2 && (kind < 2 || dice.Percent(1));
        absl::Status status = deleting ? filesystem->names().Unlink({kRootIno, name})
                                       : CreateFile(*filesystem, name).status();
        if (kind >= 2 && Tree(*filesystem).Exists(name)) {
          const Ino ino = Tree(*filesystem).Find(name);
          status = WriteFile(*filesystem, ino, dice.Below(700) * kBlockSize,
                             dice.Bytes(kind == 2 ? 50 : 9000));
          if (kind == 2) status.Update(filesystem->files().Sync(ino));
        }
        const int error = ErrnoOf(status);
        ASSERT_TRUE(error == 0 || error == ENOSPC || error == ENOENT || error == EEXIST) << status;
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  ASSERT_OK(filesystem->Close());
  EXPECT_OK(Check(*Must(volume.Mount()), /*scrub=*/true));
}

TEST(CheckpointTest, TakesOneFlushForTheLogAndTwoForTheMap) {
  SimVolume volume;
  Must(volume.Format());
  const auto filesystem = Must(volume.Mount());
  Must(CreateFile(*filesystem, "file"));
  int flushes = 0;
  volume.SetHook([&](const SimRequest& request) {
    flushes += request.kind == SimRequest::kFlush ? 1 : 0;
    return absl::OkStatus();
  });
  Must(filesystem->ftl().Checkpoint());
  volume.SetHook({});
  EXPECT_EQ(flushes, 3);
}

}  // namespace
}  // namespace alphafs::test
