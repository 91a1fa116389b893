// The page cache on kernels whose pages are smaller than its frames, as large, or larger.
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <numeric>
#include <thread>

#include "absl/strings/str_cat.h"
#include "cache/frame_table.h"
#include "cache/page_cache.h"
#include "tests/cache/kernel_pages/sim_kernel.h"
#include "tests/support/sim_volume.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr size_t kFileBytes = 24 * kMiB;
constexpr uint32_t kAlpha = 8;
// What the cache may hold beyond its limit: frames kept ready, and a few that wait for a bundle.
constexpr size_t kSlackBytes = 3 * kMiB;

// The parameters are the kernel's page size and the volume's.
class KernelPagesTest : public testing::TestWithParam<std::tuple<size_t, uint32_t>> {
 protected:
  KernelPagesTest() {
    Must(Ftl::Format(volume_.storage(), {.page_size = page_size_}));
    Open();
    // In random order, so that the frames which a shrinking cache keeps lie all over its memory.
    std::vector<size_t> pages(kFileBytes / page_size_);
    std::iota(pages.begin(), pages.end(), 0);
    Must(cache_->Truncate(*file_, kFileBytes));
    for (int lap = 0; lap < 2; ++lap) {
      for (size_t i = pages.size(); i > 0; --i) {
        std::swap(pages[i - 1], pages[dice_.Below(i)]);
        Rewrite(pages[i - 1]);
      }
    }
  }

  CacheConfig Config(size_t bytes) const {
    CacheConfig config = SimVolume::SmallCache(bytes / page_size_, kAlpha).cache;
    config.dirty_expire = {};
    return config;
  }

  void Open() {
    ftl_ = Must(Ftl::Open(volume_.storage(), {.background = false}));
    cache_ = std::make_unique<PageCache>(*ftl_, Config(kFileBytes), /*background=*/false);
    file_ = Must(cache_->Open(Ino{1}));
  }

  void Rewrite(size_t page) {
    const absl::Span<char> bytes(&model_[page * page_size_], page_size_);
    dice_.Fill(bytes);
    Must(cache_->Write(*file_, page * page_size_, {bytes.data(), bytes.size()}));
  }

  // `meanwhile` runs while the reader has the page's frame in its hands.
  bool ReadsRight(size_t page, const std::function<void()>& meanwhile = [] {}) {
    bool right = false;
    Must(cache_->Read(*file_, page * page_size_, page_size_, [&](absl::Span<const iovec> pieces) {
      meanwhile();
      right = model_.compare(page * page_size_, page_size_,
                             static_cast<const char*>(pieces[0].iov_base), pieces[0].iov_len) == 0;
    }));
    return right;
  }

  size_t WrongPages() {
    size_t wrong = 0;
    for (size_t page = 0; page < kFileBytes / page_size_; ++page) wrong += ReadsRight(page) ? 0 : 1;
    return wrong;
  }

  void ExpectRightInTheCacheAndInTheLog() {
    EXPECT_EQ(WrongPages(), 0);
    file_.reset();
    Must(cache_->FlushAll());
    cache_.reset();
    Must(ftl_->Close());
    ftl_.reset();
    Open();
    EXPECT_EQ(WrongPages(), 0);
  }

  // Pages smaller than the real kernel's cannot be simulated.
  const SimKernel kernel_{std::max<size_t>(std::get<0>(GetParam()), getpagesize())};
  const uint32_t page_size_ = std::get<1>(GetParam());
  Dice dice_{1};
  std::string model_ = std::string(kFileBytes, '\0');
  SimVolume volume_{128 * kMiB};
  std::unique_ptr<Ftl> ftl_;
  std::unique_ptr<PageCache> cache_;
  PageCache::File file_;
};

TEST_P(KernelPagesTest, ShrinkingChangesNoDirtyPage) {
  cache_->Reconfigure(Config(kFileBytes / 2));
  ExpectRightInTheCacheAndInTheLog();
}

TEST_P(KernelPagesTest, ShrinkingGivesMemoryBackThoughTheKeptPagesAreScattered) {
  const size_t full = cache_->Stats().memory_bytes;
  ASSERT_GE(full, kFileBytes);
  for (const size_t limit : {kFileBytes / 2, kFileBytes / 8}) {
    cache_->Reconfigure(Config(limit));
    const size_t held = cache_->Stats().memory_bytes;
    EXPECT_LE(held, limit + kSlackBytes);
    EXPECT_GE(SimKernel::bytes_taken_back(), full - held);
  }
}

TEST_P(KernelPagesTest, GrowingAgainUsesTheMemoryThatWasGivenBack) {
  cache_->Reconfigure(Config(kFileBytes / 8));
  cache_->Reconfigure(Config(kFileBytes));
  EXPECT_EQ(WrongPages(), 0);
  EXPECT_GE(cache_->Stats().memory_bytes, kFileBytes);
  EXPECT_LE(cache_->Stats().memory_bytes, kFileBytes + kSlackBytes);
  ExpectRightInTheCacheAndInTheLog();
}

TEST_P(KernelPagesTest, AFrameStaysWhereItIsWhileItIsRead) {
  // Each read holds its frame and starts the next, and the innermost shrinks the cache.
  const std::function<void(int)> read = [&](int more) {
    if (more == 0) return cache_->Reconfigure(Config(kFileBytes / 8));
    EXPECT_TRUE(ReadsRight(dice_.Below(kFileBytes / page_size_), [&] { read(more - 1); }));
  };
  read(20);
}

TEST_P(KernelPagesTest, NoPageChangesWhileAnotherThreadResizesTheCache) {
  std::atomic<int> resizes = 0;
  std::atomic<bool> done = false;
  std::thread resizer([&] {
    for (; !done; ++resizes) {
      cache_->Reconfigure(Config(resizes % 2 == 0 ? kFileBytes / 16 : kFileBytes));
      // Time for the cache to fill again.
      while (resizes % 2 == 1 && !done && cache_->Stats().memory_bytes < kFileBytes / 3) {
        std::this_thread::yield();
      }
    }
  });
  size_t wrong = 0;
  while (resizes < 8) {
    Rewrite(dice_.Below(kFileBytes / page_size_));
    wrong += ReadsRight(dice_.Below(kFileBytes / page_size_)) ? 0 : 1;
    if (dice_.Percent(1)) Must(cache_->FlushAll());
  }
  done = true;
  resizer.join();
  EXPECT_EQ(wrong, 0);
  ExpectRightInTheCacheAndInTheLog();
}

INSTANTIATE_TEST_SUITE_P(, KernelPagesTest,
                         testing::ValuesIn(std::vector<KernelPagesTest::ParamType>{
                             {4 * kKiB, 4 * kKiB},
                             {16 * kKiB, 4 * kKiB},
                             {64 * kKiB, 4 * kKiB},
                             {64 * kKiB, 16 * kKiB},
                             {16 * kKiB, 32 * kKiB}}),
                         [](const auto& info) {
                           return absl::StrCat("Kernel", std::get<0>(info.param) / kKiB, "kVolume",
                                               std::get<1>(info.param) / kKiB, "k");
                         });

TEST(FrameMoves, FramesThatAreOnTheirWayIntoABundleStayAndOthersMove) {
  constexpr uint32_t kPageSize = 4 * kKiB;
  const SimKernel kernel(64 * kKiB);
  FrameTable table(SimVolume::SmallCache(/*pages=*/512).cache, kPageSize);
  MutexLock lock(table.mutex);
  const CachedFile& file = table.OpenFile(Ino{1});
  for (PageIndex index = 0; index < 512; ++index) {
    table.Unpin(table.Request(file, index, Access::kRead));
  }
  // This leaves one frame in use in each of the kernel's pages.
  for (PageIndex index = 0; index < 512; index += 16) {
    table.Drop({file.ino, index + 1, index + 16}, lock);
  }
  std::vector<std::pair<Frame*, char*>> places;
  for (Frame* frame : table.FramesAfterLoading({file.ino}, lock)) {
    frame->logging = places.size() % 2 == 1;
    places.emplace_back(frame, frame->data);
  }

  EXPECT_TRUE(table.ReleaseMemory(/*keep=*/0, lock));
  for (const auto& [frame, place] : places) EXPECT_TRUE(!frame->logging || frame->data == place);
}

}  // namespace
}  // namespace alphafs::test
