// Requests to the device and to RocksDB's files fail.
#include <fcntl.h>

#include <atomic>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "fs/core/attributes.h"
#include "tests/crash/repeatable.h"
#include "tests/crash/support.h"
#include "tests/crash/workload.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

constexpr char kCause[] = "a fault made on purpose";

struct Fault {
  bool reads = false;  // It hits a read, or else any other request.
  int error = EIO;
  bool lasts = false;  // All later requests of the sort fail too.
  bool background = false;
  bool format1 = false;
};

// One mount, with a workload and an unmount, in which the request numbered `at` fails.
class FaultyMount {
 public:
  FaultyMount(const AgedVolume& aged, const Fault& fault, int64_t at)
      : fault_(fault), at_(at), volume_(aged.volume->AfterKill()), model_(aged.tree, kBlockSize) {}

  void Run() {
    MakeRepeatable(1);
    if (!fault_.background) volume_->map().HoldCompactions();
    volume_->SetHook([this](const SimRequest& request) { return Admit(request); });
    Tuning tuning = SimVolume::SmallCache(24, 8);
    tuning.discard = true;
    auto filesystem =
        volume_->Mount(tuning, {.background = fault_.background, .checkpoint_bytes = 300 * kKiB});
    if (filesystem.ok()) {
      Work(**filesystem);
      filesystem->reset();
    } else {
      // RocksDB has words of its own for some reads that fail as it opens.
      EXPECT_TRUE(absl::StrContains(filesystem.status().message(), kCause) ||
                  (fault_.reads && absl::StrContains(filesystem.status().message(), "map")))
          << filesystem.status();
    }
    volume_->SetHook({});
    if (struck()) ExpectCleanNextMount();
  }

  bool struck() const { return requests_ > at_; }
  const FtlStats& stats() const { return stats_; }

 private:
  absl::Status Admit(const SimRequest& request) {
    if (!fault_.background && !request.to_map()) volume_->map().Settle();
    if (request.reads() != fault_.reads) return absl::OkStatus();
    const int64_t number = requests_++;
    if (number < at_ || (number > at_ && !fault_.lasts)) return absl::OkStatus();
    // A discard is only advice, and RocksDB does not mind a file that it cannot delete.
    if (request.kind == SimRequest::kWrite || request.kind == SimRequest::kFlush) lost_ = true;
    return Error(fault_.error, kCause);
  }

  void Work(Filesystem& filesystem) {
    Workload workload(filesystem, volume_->device(), model_, 2, {.full_percent = 60});
    for (int step = 0; step < 40; ++step) {
      const absl::Status status = step == 20 ? filesystem.ftl().Clean() : workload.Step();
      workload.TakePromise();
      if (status.ok()) continue;
      ASSERT_TRUE(struck() && ErrnoOf(status) != EBADMSG) << status;
      ASSERT_TRUE(fault_.reads || !filesystem.ftl().CheckWritable().ok()) << status;
    }
    const bool lost = lost_;
    if (lost) {
      EXPECT_FALSE(filesystem.SyncAll().ok());
    }
    if (lost || !filesystem.ftl().CheckWritable().ok()) ExpectReadOnly(filesystem);
    if (!fault_.reads || struck()) {
      EXPECT_OK(workload.ReadAll());
    }
    stats_ = filesystem.ftl().Stats();
    if (filesystem.Close().ok()) {
      EXPECT_FALSE(lost_);
      model_.Synced(std::nullopt);
    }
  }

  static void ExpectReadOnly(Filesystem& filesystem) {
    const absl::Status failure = filesystem.Stats().ftl.failure;
    EXPECT_TRUE(absl::StrContains(failure.message(), kCause)) << failure;
    EXPECT_ERRNO(CreateFile(filesystem, "new"), EROFS);
    EXPECT_FALSE(filesystem.files().Sync(kRootIno).ok());
  }

  void ExpectCleanNextMount() {
    Dice dice(at_);
    const auto next = dice.Percent(50) ? volume_->AfterKill() : volume_->AfterPowerCut(dice);
    ASSERT_OK_AND_ASSIGN(const auto filesystem, next->Mount());
    ASSERT_OK(Examine(*filesystem, model_));
    ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, "new"));
    EXPECT_OK(WriteFile(*filesystem, ino, 0, "data"));
    EXPECT_OK(filesystem->files().Sync(ino));
  }

  const Fault fault_;
  const int64_t at_;
  const std::unique_ptr<SimVolume> volume_;
  Model model_;
  std::atomic<int64_t> requests_ = 0;
  std::atomic<bool> lost_ = false;  // A write or a flush has failed.
  FtlStats stats_;
};

void FailEachRequest(const Fault& fault, int stride = 1) {
  const absl::StatusOr<AgedVolume> aged =
      MakeAgedVolume(30, fault.format1 ? SimVolume::kFormat1 : SimVolume::kSmallSegments);
  ASSERT_OK(aged);
  const QuietLog quiet;
  for (int64_t at = 0; !testing::Test::HasFailure(); at += stride) {
    SCOPED_TRACE(absl::StrFormat("request %d fails", at));
    FaultyMount mount(*aged, fault, at);
    mount.Run();
    if (mount.struck()) continue;
    absl::PrintF("%d points of failure\n", at / stride);
    EXPECT_GT(mount.stats().cleaner_bytes, 0);
    EXPECT_GT(mount.stats().discarded_bytes, 0);
    EXPECT_GT(mount.stats().checkpoints, 1);  // One comes with the mount.
    return;
  }
}

TEST(FaultTest, OneFailedWriteAnywhereLosesNothingThatWasSynced) { FailEachRequest({}); }

TEST(FaultTest, AHostThatFillsUpAnywhereLosesNothingThatWasSynced) {
  FailEachRequest({.error = ENOSPC, .lasts = true});
}

TEST(FaultTest, OneFailedReadAnywhereNeverGivesWrongBytes) { FailEachRequest({.reads = true}); }

TEST(FaultTest, AFailureInEitherHalfOfFormat1LosesNothingThatWasSynced) {
  FailEachRequest({.format1 = true}, 2);
  FailEachRequest({.error = ENOSPC, .lasts = true, .format1 = true}, 3);
  FailEachRequest({.reads = true, .format1 = true}, 2);
}

TEST(FaultTest, BackgroundThreadsNeitherHangNorHideAFailure) {
  FailEachRequest({.background = true}, 5);
  FailEachRequest({.error = ENOSPC, .lasts = true, .background = true}, 7);
  FailEachRequest({.reads = true, .background = true}, 11);
}

class FailedChangeTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_OK(volume_.Format());
    ASSERT_OK_AND_ASSIGN(filesystem_, volume_.Mount());
    ASSERT_OK_AND_ASSIGN(ino_, CreateFile(*filesystem_, "file"));
    ASSERT_OK(WriteFile(*filesystem_, ino_, 0, std::string(kBlockSize, 'o')));
    ASSERT_OK(filesystem_->Close());
    filesystem_.reset();
    ASSERT_OK_AND_ASSIGN(filesystem_, volume_.Mount());
  }

  void Fail(SimRequest::Kind kind) {
    volume_.SetHook([kind](const SimRequest& request) {
      return request.kind == kind ? Error(EIO, kCause) : absl::OkStatus();
    });
  }

  // Bundles queue up, until the next change is the one that has to wait for a write.
  void FailTheNextChange() {
    for (int i = 0; i < 65; ++i) {
      PageWrite page{{Ino{99}, 0}, "filler"};
      ASSERT_OK(filesystem_->ftl().Write({&page, 1}, 0));
    }
    Fail(SimRequest::kWrite);
  }

  const QuietLog quiet_;
  SimVolume volume_;
  std::unique_ptr<Filesystem> filesystem_;
  Ino ino_{};
};

// A change that had begun in the cache could not be finished, and no fsync may pass over that.
TEST_F(FailedChangeTest, AMapThatCannotBeReadMakesTheVolumeReadOnly) {
  Transaction transaction;
  transaction.Put("zy", Dice(1).Bytes(10 * kKiB));
  transaction.Put("zz", "in a block that nothing has read yet");
  ASSERT_OK(filesystem_->ftl().Commit(transaction));
  ASSERT_OK(filesystem_->ftl().Checkpoint());
  Fail(SimRequest::kRead);
  EXPECT_ERRNO(filesystem_->ftl().Get("zz"), EIO);
  volume_.SetHook({});
  EXPECT_ERRNO(filesystem_->ftl().CheckWritable(), EROFS);
  EXPECT_EQ(ReadFile(*filesystem_, ino_).value_or(""), std::string(kBlockSize, 'o'));
}

TEST_F(FailedChangeTest, APunchThatFailsDoesNotBringBackOlderBytes) {
  ASSERT_OK(WriteFile(*filesystem_, ino_, 0, std::string(kBlockSize, 'n')));
  ASSERT_OK_AND_ASSIGN(OpenFile * file, filesystem_->files().Open(ino_));
  FailTheNextChange();
  const int punch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
  EXPECT_ERRNO(filesystem_->files().Allocate(*file, punch, 0, kBlockSize), EIO);
  EXPECT_EQ(ReadFile(*filesystem_, ino_).value_or(""), std::string(kBlockSize, 'n'));
}

TEST_F(FailedChangeTest, ATruncationThatFailsLeavesTheFileAsItWas) {
  ASSERT_OK(WriteFile(*filesystem_, ino_, 0, std::string(kBlockSize, 'n')));
  FailTheNextChange();
  EXPECT_ERRNO(filesystem_->attributes().Set(ino_, {.size = 0}), EIO);
  EXPECT_EQ(ReadFile(*filesystem_, ino_).value_or(""), std::string(kBlockSize, 'n'));
}

}  // namespace
}  // namespace alphafs::test
