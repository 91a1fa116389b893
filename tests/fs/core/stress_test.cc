// Many threads on one small volume, with every background thread at work. It is meant to be run
// under the sanitizers too.
#include <fcntl.h>
#include <gtest/gtest.h>

#include <atomic>
#include <thread>

#include "absl/strings/str_cat.h"
#include "fs/check/checker.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr uint64_t kPage = 4096;
constexpr uint64_t kSharedPages = 300;
constexpr uint64_t kOwnBytes = 150 * kPage;
constexpr int kWriters = 4;
constexpr int kSteps = 2500;

// A page whose bytes follow from its index and from the version that it starts with, so that a
// reader can tell a torn or misplaced page without knowing who wrote last.
std::string SharedPage(PageIndex index, uint64_t version) {
  std::string page = absl::StrCat(absl::Hex(version, absl::kZeroPad16));
  return page + Dice(std::hash<std::string>()(page) + index).Bytes(kPage - page.size());
}

Tuning AnyTuning(Dice& dice) {
  Tuning tuning = SimVolume::SmallCache(dice.OneOf({24, 100, 300}), dice.OneOf({1, 8, 20}));
  tuning.cache.pager.policy = std::string(PolicyNames()[dice.Below(PolicyNames().size())]);
  tuning.cache.dirty_expire = tuning.commit = std::chrono::milliseconds(dice.OneOf({0, 20}));
  tuning.codec = static_cast<Codec>(dice.Below(3));
  tuning.discard = dice.Percent(50);
  return tuning;
}

// One thread's work. A writer checks a file of its own against a model, and shares another file and
// a few names with the other writers.
class Writer {
 public:
  Writer(Filesystem& filesystem, int number)
      : path_(absl::StrCat("own", number)),
        filesystem_(filesystem),
        files_(filesystem.files()),
        dice_(number),
        ino_(Tree(filesystem).Write(path_, "")) {}

  void Run() {
    OpenFile& shared = *Must(files_.Open(Tree(filesystem_).Find("shared"), path_));
    for (int step = 0; step < kSteps && !testing::Test::HasFailure(); ++step) {
      UseOwnFile();
      UseSharedFile(shared);
      if (dice_.Percent(30)) UseSharedNames();
    }
    files_.Close(shared);
  }
  void Verify(Filesystem& filesystem) const { EXPECT_TRUE(Tree(filesystem).Read(path_) == model_); }

 private:
  void UseOwnFile() {
    OpenFile& file = *Must(files_.Open(ino_, path_));
    const uint64_t offset = dice_.Below(kOwnBytes);
    const uint64_t bytes = dice_.Between(1, 4 * kPage);
    const uint64_t start = std::min<uint64_t>(offset, model_.size());
    const uint64_t within = std::min<uint64_t>(bytes, model_.size() - start);
    const uint64_t choice = dice_.Below(100);
    if (choice < 55) {
      const std::string data = dice_.Bytes(bytes);
      EXPECT_EQ(Must(files_.Write(file, offset, data)), bytes);
      model_.resize(std::max<uint64_t>(model_.size(), offset + bytes));
      model_.replace(offset, bytes, data);
    } else if (choice < 93) {
      EXPECT_TRUE(Must(files_.ReadString(file, offset, bytes)) == model_.substr(start, within));
    } else if (choice < 96) {
      Must(files_.Allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, bytes));
      model_.replace(start, within, within, '\0');
    } else if (choice < 97) {
      Must(filesystem_.attributes().Set(ino_, {.size = offset}));
      model_.resize(offset);
    } else {
      Must(files_.Sync(ino_));
    }
    files_.Close(file);
  }

  void UseSharedFile(OpenFile& file) {
    if (dice_.Percent(40)) {
      const PageIndex index = dice_.Below(kSharedPages);
      Must(files_.Write(file, index * kPage, SharedPage(index, dice_.Next())));
      return;
    }
    next_shared_ = (next_shared_ + 1) % kSharedPages;  // In order, to set off read-ahead.
    const std::string page = Must(files_.ReadString(file, next_shared_ * kPage, kPage));
    EXPECT_TRUE(page == SharedPage(next_shared_, std::stoull(page.substr(0, 16), nullptr, 16)));
  }

  void UseSharedNames() {
    Names& names = filesystem_.names();
    const auto any_name = [&] { return Name{kRootIno, dice_.OneOf({"a", "b", "c"})}; };
    const absl::StatusOr<Stat> found =
        dice_.Percent(50) ? names.Create(any_name(), {S_IFREG | 0644}) : names.Lookup(any_name());
    const absl::Status changed =
        dice_.Percent(50) ? names.Unlink(any_name()) : names.Rename(any_name(), any_name());
    for (const int error : {ErrnoOf(found.status()), ErrnoOf(changed)}) {
      EXPECT_TRUE(error == 0 || error == ENOENT || error == EEXIST) << error;
    }
    if (!found.ok()) return;
    OpenFile& file = *Must(files_.Open(InoOf(*found)));
    Must(filesystem_.attributes().SetXattr(InoOf(*found), "user.last", path_));
    names.Forget(InoOf(*found));
    Must(files_.Write(file, dice_.Below(3 * kPage), path_));
    files_.Close(file);
  }

  const std::string path_;
  Filesystem& filesystem_;
  Files& files_;
  Dice dice_;
  const Ino ino_;
  std::string model_;
  PageIndex next_shared_ = 0;
};

// Does at random one of the things that an administrator can do to a mounted volume.
void Administer(Filesystem& filesystem, Dice& dice) {
  const uint64_t choice = dice.Below(10);
  if (choice < 3) filesystem.Retune(AnyTuning(dice));
  if (choice == 3) Must(filesystem.DropCache());
  if (choice == 4) Must(filesystem.ftl().Clean());
  if (choice == 5) Must(filesystem.ftl().Checkpoint());
  if (choice == 6) Must(filesystem.names().List(kRootIno, 0, 100));
  EXPECT_LE(filesystem.StatFs().f_bfree, filesystem.Stats().ftl.capacity_bytes / kPage);
}

TEST(Stress, ThreadsSeeTheirOwnWritesWhileTheCleanerMovesThem) {
  SimVolume volume(11 * kMiB);
  Must(volume.Format(SimVolume::kSmallSegments));
  Dice dice(9);
  auto filesystem = Must(volume.Mount(AnyTuning(dice), {}));
  for (PageIndex index = 0; index < kSharedPages; ++index) {
    Tree(*filesystem).Write("shared", SharedPage(index, 0), index * kPage);
  }

  std::vector<std::unique_ptr<Writer>> writers;
  std::vector<std::thread> threads;
  std::atomic<int> running = kWriters;
  for (int number = 0; number < kWriters; ++number) {
    writers.push_back(std::make_unique<Writer>(*filesystem, number));
    threads.emplace_back([&running, writer = writers.back().get()] {
      writer->Run();
      --running;
    });
  }
  while (running > 0) {
    Administer(*filesystem, dice);
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  for (std::thread& thread : threads) thread.join();

  EXPECT_GT(filesystem->Stats().ftl.cleaned_segments, 20);
  ASSERT_OK(filesystem->SyncAll());
  const CheckReport live = Must(CheckFilesystem(filesystem->ftl(), {.scrub = true}));
  EXPECT_EQ(live.ToString(), "");
  EXPECT_EQ(live.used_bytes, filesystem->ftl().used_bytes());
  EXPECT_EQ(live.inodes, 1 + Tree(*filesystem).List("").size()) << "an orphan was left behind";

  const auto left = volume.AfterPowerCut(dice);
  filesystem = Must(left->Mount());
  for (const auto& writer : writers) writer->Verify(*filesystem);
  EXPECT_EQ(Must(CheckFilesystem(filesystem->ftl(), {.scrub = true})).ToString(), "");
  filesystem.reset();
}

}  // namespace
}  // namespace alphafs::test
