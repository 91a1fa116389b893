// A volume that is full to the last byte, also of its reserve, goes on working.
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "fs/core/files.h"
#include "fs/core/names.h"
#include "tests/crash/repeatable.h"
#include "tests/crash/support.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

struct Churn {
  const char* name = "";
  uint64_t volume_bytes = kSmallVolumeSize;
  FormatOptions format = SimVolume::kSmallSegments;
  size_t record_bytes = 4 * kKiB;  // Each record has a page of its own.
  size_t records_per_file = 100;
  uint64_t first_page = 0;
  Codec codec = Codec::kNone;  // With one, records compress by anything from nothing to much.
  bool fsync = false;          // After each write.
  int threads = 0;             // With none, there are no background threads either.
  uint64_t checkpoint_bytes = 0;
  size_t writes = 4000;
};

void PrintTo(const Churn& churn, std::ostream* out) { *out << churn.name; }

class FullVolume {
 public:
  explicit FullVolume(const Churn& churn)
      : churn_(churn), volume_(std::make_unique<SimVolume>(churn.volume_bytes)) {}

  Filesystem& filesystem() { return *filesystem_; }
  SimVolume& volume() { return *volume_; }
  size_t records() const { return versions_.size(); }

  absl::Status Fill() {
    MakeRepeatable(1);
    RETURN_IF_ERROR(volume_->Format(churn_.format));
    RETURN_IF_ERROR(Mount(volume_->AfterKill()));
    // A dirty page counts in full, and gives space back once it is compressed.
    for (size_t before = SIZE_MAX; before != records();) {
      before = records();
      absl::Status status;
      while (status.ok()) status = AddRecord();
      if (ErrnoOf(status) != ENOSPC) return status;
      RETURN_IF_ERROR(filesystem_->SyncAll());
    }
    return absl::OkStatus();
  }

  absl::Status Mount(std::unique_ptr<SimVolume> volume) {
    filesystem_.reset();
    volume_ = std::move(volume);
    Tuning tuning = SimVolume::SmallCache(32, 16);
    tuning.codec = churn_.codec;
    tuning.cache.max_held_bytes = 0;
    ASSIGN_OR_RETURN(filesystem_,
                     volume_->Mount(tuning, {.background = churn_.threads > 0,
                                             .checkpoint_bytes = churn_.checkpoint_bytes}));
    return absl::OkStatus();
  }

  // Calls for different records may overlap.
  absl::Status Rewrite(size_t record, bool change) {
    const absl::Status status = Write(record, versions_[record] + (change ? 1 : 0));
    // What replaces a compressed page may need more room than that had.
    if (ErrnoOf(status) == ENOSPC && churn_.codec != Codec::kNone) return filesystem_->SyncAll();
    RETURN_IF_ERROR(status);
    versions_[record] += change ? 1 : 0;
    return churn_.fsync ? filesystem_->files().Sync(FileOf(record)) : absl::OkStatus();
  }

  absl::Status Verify() {
    for (size_t record = 0; record < records(); ++record) {
      ASSIGN_OR_RETURN(const std::string bytes, ReadFile(*filesystem_, FileOf(record),
                                                         OffsetOf(record), churn_.record_bytes));
      if (bytes != Contents(record, versions_[record])) {
        return Error(EBADMSG, absl::StrCat("record ", record, " is wrong"));
      }
    }
    return Check(*filesystem_);
  }

  absl::Status DeleteAll() {
    for (size_t file = 0; file < files_.size(); ++file) {
      RETURN_IF_ERROR(filesystem_->names().Unlink({kRootIno, absl::StrCat(file)}));
    }
    return absl::OkStatus();
  }

 private:
  Ino FileOf(size_t record) const { return files_[record / churn_.records_per_file]; }
  uint64_t OffsetOf(size_t record) const {
    return (churn_.first_page + record % churn_.records_per_file) * churn_.format.page_size;
  }
  std::string Contents(size_t record, uint32_t version) const {
    Dice dice(record << 20 | version);
    std::string bytes =
        dice.Bytes(churn_.codec == Codec::kNone ? churn_.record_bytes
                                                : Dice(record).Between(1, churn_.record_bytes));
    bytes.resize(churn_.record_bytes, 'x');
    return bytes;
  }
  absl::Status Write(size_t record, uint32_t version) {
    return WriteFile(*filesystem_, FileOf(record), OffsetOf(record), Contents(record, version),
                     Claim::kAccepted);
  }
  absl::Status AddRecord() {
    if (records() == files_.size() * churn_.records_per_file) {
      ASSIGN_OR_RETURN(const Ino ino, CreateFile(*filesystem_, absl::StrCat(files_.size())));
      files_.push_back(ino);
    }
    RETURN_IF_ERROR(Write(records(), 0));
    versions_.push_back(0);
    return absl::OkStatus();
  }

  const Churn churn_;
  std::unique_ptr<SimVolume> volume_;
  std::unique_ptr<Filesystem> filesystem_;
  std::vector<Ino> files_;
  std::vector<uint32_t> versions_;  // Of each record.
};

class FullVolumeTest : public testing::TestWithParam<Churn> {};

TEST_P(FullVolumeTest, KeepsWhatItAcceptedUnderChurnAndCanBeEmptied) {
  const Churn& churn = GetParam();
  FullVolume full(churn);
  ASSERT_OK(full.Fill());
  const struct statvfs space = full.filesystem().StatFs();
  EXPECT_EQ(space.f_bavail, 0);
  const Ftl& ftl = full.filesystem().ftl();
  // New files stop before accepted pages do. The last pages' places in the map come on top.
  const Claim last = churn.records_per_file == 1 ? Claim::kMetadata : Claim::kAccepted;
  EXPECT_GT(ftl.used_bytes() + churn.format.page_size, ftl.Limit(last));
  EXPECT_LE(ftl.used_bytes(), ftl.Limit(last) + ftl.geometry().reserve() / 2);
  if (churn.record_bytes == churn.format.page_size) {
    EXPECT_GE(full.records(), space.f_blocks);
  }

  const size_t writers = std::max(churn.threads, 1);
  std::vector<std::thread> threads;
  threads.reserve(writers);
  for (size_t writer = 0; writer < writers; ++writer) {
    threads.emplace_back([&, writer] {
      Dice dice(writer);
      for (size_t i = 0; i < churn.writes / writers; ++i) {
        ASSERT_OK(full.Rewrite(dice.Below(full.records() / writers) * writers + writer, true));
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  ASSERT_OK(full.filesystem().SyncAll());
  const FtlStats stats = full.filesystem().ftl().Stats();
  EXPECT_GT(stats.cleaned_segments, stats.segments);

  Dice dice(1);
  ASSERT_OK(full.Mount(full.volume().AfterPowerCut(dice)));
  EXPECT_EQ(full.filesystem().ftl().used_bytes(), stats.used_bytes);
  ASSERT_OK(full.Verify());
  ASSERT_OK(full.DeleteAll());
  EXPECT_EQ(full.filesystem().StatFs().f_bavail, space.f_blocks);
  ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(full.filesystem(), "again"));
  EXPECT_OK(WriteFile(full.filesystem(), ino, 0, dice.Bytes(space.f_blocks * space.f_frsize)));
  EXPECT_OK(full.filesystem().Close());
}

const FormatOptions kLargePages{128 * kKiB, 4 * kMiB};

INSTANTIATE_TEST_SUITE_P(
    , FullVolumeTest,
    testing::Values(
        Churn{.name = "WholePages"}, Churn{.name = "FsyncAfterEachWrite", .fsync = true},
        Churn{.name = "LateCheckpoints", .fsync = true, .checkpoint_bytes = kGiB},
        Churn{.name = "TinyFiles", .record_bytes = 400, .records_per_file = 1, .writes = 20000},
        Churn{.name = "OneByteAPageFarOut",
              .record_bytes = 1,
              .records_per_file = 10000,
              .first_page = uint64_t{1} << 50,
              .writes = 25000},
        Churn{.name = "JustOverHalfAPage", .record_bytes = 2049},
        Churn{.name = "Lz4", .codec = Codec::kLz4},
        Churn{.name = "ZstdWithFsync", .codec = Codec::kZstd, .fsync = true},
        Churn{.name = "LargePages",
              .volume_bytes = 132 * kMiB,
              .format = kLargePages,
              .record_bytes = 128 * kKiB,
              .writes = 1200},
        Churn{.name = "DefaultSegments", .volume_bytes = 64 * kMiB, .format = {}, .writes = 15000},
        Churn{.name = "Threads", .threads = 4},
        Churn{.name = "ThreadsWithFsync", .fsync = true, .threads = 4}),
    testing::PrintToStringParamName());

// Each crash wastes what the cleaner had begun, and none may leave it without room to go on.
TEST(FullVolumeCrashTest, CrashAfterCrashAmidCleaningNeverUsesUpTheSegments) {
  FullVolume full({.volume_bytes = 12 * kMiB});
  ASSERT_OK(full.Fill());
  Dice dice(1);
  for (int i = 0; i < 3000; ++i) ASSERT_OK(full.Rewrite(dice.Below(full.records()), false));
  for (int crash = 0; crash < 300; ++crash) {
    std::unique_ptr<SimVolume> cut;
    uint64_t writes_left = dice.Between(1, 6);
    full.volume().SetHook([&](const SimRequest& request) {
      if (request.kind == SimRequest::kWrite && writes_left-- == 0) {
        cut = dice.Percent(50) ? full.volume().AfterKill() : full.volume().AfterPowerCut(dice);
      }
      return absl::OkStatus();
    });
    while (!cut) ASSERT_OK(full.Rewrite(dice.Below(full.records()), false)) << "crash " << crash;
    full.volume().SetHook({});
    ASSERT_OK(full.Mount(std::move(cut))) << "crash " << crash;
  }
  ASSERT_OK(full.Verify());
  EXPECT_OK(full.DeleteAll());
}

}  // namespace
}  // namespace alphafs::test
