// The parts of the contract that are about time, or about threads that meet.
#include <atomic>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "fs/core/files.h"
#include "fs/core/names.h"
#include "tests/crash/support.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

// Whether the contents of "file" come to survive power cuts, though nobody asks for that.
bool BecomesDurable(SimVolume& volume, const std::string& contents) {
  const auto survives = [&](uint64_t seed) {
    Dice dice(seed);
    const auto cut = volume.AfterPowerCut(dice);
    const auto filesystem = cut->Mount();
    EXPECT_OK(filesystem);
    if (!filesystem.ok()) return false;
    const absl::StatusOr<Stat> stat = (*filesystem)->names().Lookup({kRootIno, "file"});
    return stat.ok() && ReadFile(**filesystem, InoOf(*stat)).value_or("?") == contents;
  };
  // Patient, but not for as long as the other deadline.
  for (int look = 0; look < 300; ++look) {
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    uint64_t seed = 0;
    while (seed < 20 && survives(seed)) ++seed;
    if (seed == 20) return true;
  }
  return false;
}

TEST(DeadlineTest, NamesAndDataEachBecomeDurableByTheirOwnDeadline) {
  for (const std::string contents : {"", "data"}) {
    SimVolume volume;
    ASSERT_OK(volume.Format());
    Tuning tuning = SimVolume::SmallCache();
    const std::chrono::milliseconds soon{300};
    const std::chrono::milliseconds late = std::chrono::hours(1);
    tuning.commit = contents.empty() ? soon : late;
    tuning.cache.dirty_expire = contents.empty() ? late : soon;
    ASSERT_OK_AND_ASSIGN(const auto filesystem, volume.Mount(tuning, {}));
    ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, "file"));
    ASSERT_OK(WriteFile(*filesystem, ino, 0, contents));
    EXPECT_TRUE(BecomesDurable(volume, contents));
  }
}

TEST(RaceTest, ThreadsThatShareFlushesEachGetTheirOwnDataSynced) {
  constexpr size_t kWriters = 4;
  constexpr size_t kFileBytes = 500 * kKiB;
  SimVolume volume(kSmallVolumeSize);
  ASSERT_OK(volume.Format(SimVolume::kSmallSegments));
  ASSERT_OK_AND_ASSIGN(const auto filesystem, volume.Mount(SimVolume::SmallCache(16, 4), {}));
  std::vector<std::thread> writers;
  writers.reserve(kWriters);
  for (size_t writer = 0; writer < kWriters; ++writer) {
    writers.emplace_back([&, writer] {
      Dice dice(writer);
      const std::string bytes = dice.Bytes(kFileBytes);
      ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, absl::StrCat(writer)));
      std::vector<std::pair<size_t, std::unique_ptr<SimVolume>>> cuts;
      for (size_t size = 0; size < kFileBytes;) {
        const std::string more = bytes.substr(size, dice.Between(1, 3000));
        ASSERT_OK(WriteFile(*filesystem, ino, size, more));
        size += more.size();
        ASSERT_OK(filesystem->files().Sync(ino));
        if (dice.Percent(12)) cuts.emplace_back(size, volume.AfterPowerCut(dice));
      }
      for (const auto& [synced, cut] : cuts) {
        ASSERT_OK_AND_ASSIGN(const auto recovered, cut->Mount());
        ASSERT_OK_AND_ASSIGN(const std::string found, ReadFile(*recovered, ino));
        ASSERT_TRUE(found == bytes.substr(0, synced)) << found.size() << " of " << synced;
      }
    });
  }
  // A slow flush lets the others write while it is under way.
  volume.SetHook([](const SimRequest& request) {
    if (request.kind == SimRequest::kFlush)
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    return absl::OkStatus();
  });
  for (std::thread& writer : writers) writer.join();
}

TEST(RaceTest, ASegmentIsNotReusedUnderAReaderThatTheCleanerHasOvertaken) {
  SimVolume volume(kSmallVolumeSize);
  ASSERT_OK(volume.Format(SimVolume::kSmallSegments));
  ASSERT_OK_AND_ASSIGN(const auto filesystem, volume.Mount());
  filesystem->ftl().SetDiscard(true);
  Dice dice(1);
  const std::string bytes = dice.Bytes(kBlockSize);
  ASSERT_OK_AND_ASSIGN(const Ino read, CreateFile(*filesystem, "read"));
  ASSERT_OK_AND_ASSIGN(const Ino churned, CreateFile(*filesystem, "churned"));
  ASSERT_OK(WriteFile(*filesystem, read, 0, bytes));
  ASSERT_OK(filesystem->DropCache());
  const auto place = [&] {
    std::optional<PageEntry> entry;
    EXPECT_OK(filesystem->ftl().Find({read, 0}, {&entry, 1}));
    return Extent{entry.value_or(PageEntry{}).offset, kBlockSize};
  };
  const auto churn = [&] {
    for (int i = 0; i < 12; ++i) {
      EXPECT_OK(WriteFile(*filesystem, churned, 0, dice.Bytes(kMiB)));
      EXPECT_OK(filesystem->SyncAll());
      EXPECT_OK(filesystem->ftl().Clean());
    }
  };

  // The reader has looked up the page, and stalls on its way to the device.
  const Extent old_place = place();
  bool stalled = false;
  volume.SetHook([&](const SimRequest& request) {
    if (request.kind == SimRequest::kRead && !std::exchange(stalled, true))
      std::thread(churn).join();
    return absl::OkStatus();
  });
  EXPECT_TRUE(ReadFile(*filesystem, read).value_or("") == bytes);
  volume.SetHook({});
  EXPECT_NE(place().offset, old_place.offset);
  churn();
  EXPECT_TRUE(volume.device().Peek(old_place) != bytes) << "the segment stayed out of use";
}

}  // namespace
}  // namespace alphafs::test
