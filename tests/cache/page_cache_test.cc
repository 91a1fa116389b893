#include "cache/page_cache.h"

#include <gtest/gtest.h>

#include <thread>

#include "absl/strings/str_cat.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr uint64_t kPage = 4096;
constexpr Ino kFile{1};

CacheConfig Config(uint32_t pages, uint32_t alpha) {
  CacheConfig config = SimVolume::SmallCache(pages, alpha).cache;
  config.dirty_expire = {};
  return config;
}

// Waits for a background thread to make `condition` true. The time limit only keeps a failing test
// from hanging.
bool Eventually(const std::function<bool()>& condition) {
  for (int i = 0; i < 6000 && !condition(); ++i) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return condition();
}

class PageCacheTest : public testing::Test {
 protected:
  PageCacheTest() { Must(Ftl::Format(volume_.storage(), {})); }

  void Start(const CacheConfig& config, bool background = false) {
    if (cache_) {
      Must(cache_->FlushAll());
      cache_.reset();
      Must(ftl_->Close());
      ftl_.reset();
    }
    ftl_ = Must(Ftl::Open(volume_.storage(), {.background = background}));
    cache_ = std::make_unique<PageCache>(*ftl_, config, background);
  }
  PageCache::File Open(Ino ino = kFile) { return Must(cache_->Open(ino)); }
  void Write(uint64_t offset, absl::string_view bytes, Ino ino = kFile) {
    ASSERT_EQ(Must(cache_->Write(*Open(ino), offset, bytes)), bytes.size());
  }
  std::string Read(CachedFile& file, uint64_t offset, size_t bytes) {
    std::string out;
    Must(cache_->Read(file, offset, bytes, [&](absl::Span<const iovec> pieces) {
      for (const iovec& piece : pieces)
        out.append(static_cast<char*>(piece.iov_base), piece.iov_len);
    }));
    return out;
  }

  Dice dice_{1};
  SimVolume volume_;
  std::unique_ptr<Ftl> ftl_;
  std::unique_ptr<PageCache> cache_;
};

// The parameters are the policy, and whether there are threads.
class PageCacheModelTest : public PageCacheTest,
                           public testing::WithParamInterface<std::tuple<absl::string_view, bool>> {
 protected:
  static constexpr uint64_t kMaxBytes = 90 * kPage;

  CacheConfig AnyConfig() {
    const auto pages = dice_.OneOf<uint32_t>({2, 3, 8, 40, 200});
    CacheConfig config = Config(pages, dice_.Between(1, pages - 1));
    config.pager.policy = std::string(std::get<0>(GetParam()));
    config.pager.share = static_cast<ShareMode>(dice_.Percent(60) ? 0 : dice_.Below(4));
    config.pager.green = dice_.Percent(20);
    config.dirty_expire = std::chrono::milliseconds(dice_.OneOf({0, 1, 30'000}));
    return config;
  }
  uint64_t AnyOffset(uint64_t end) {
    const uint64_t offset = dice_.Below(end);
    return dice_.Percent(40) ? RoundDown(offset, kPage) : offset;
  }

  void Step() {
    const Ino ino{dice_.Between(1, 3)};
    std::string& model = files_[ino];
    const PageCache::File file = Must(cache_->Open(ino, absl::StrCat("t", dice_.Below(3))));
    const uint64_t offset =
        dice_.Percent(20) && model.size() < kMaxBytes ? model.size() : AnyOffset(kMaxBytes);
    const uint64_t bytes = std::max<uint64_t>(1, AnyOffset(dice_.OneOf({100, 9000, 60'000})));
    const uint64_t start = std::min<uint64_t>(offset, model.size());
    const uint64_t within = std::min<uint64_t>(bytes, model.size() - start);
    const uint64_t choice = dice_.Below(100);
    if (choice < 45) {
      const std::string data = dice_.Percent(10) ? std::string(bytes, '\0') : dice_.Bytes(bytes);
      ASSERT_EQ(Must(cache_->Write(*file, offset, data)), bytes);
      model.resize(std::max<uint64_t>(model.size(), offset + bytes));
      model.replace(offset, bytes, data);
    } else if (choice < 70) {
      ASSERT_TRUE(Read(*file, offset, bytes) == model.substr(start, within));
    } else if (choice < 73) {
      for (uint64_t at = 0; at < model.size(); at += 2 * kPage) {
        ASSERT_TRUE(Read(*file, at, 2 * kPage) == model.substr(at, 2 * kPage));
      }
    } else if (choice < 79) {
      Must(cache_->Truncate(*file, offset));
      model.resize(offset);
    } else if (choice < 84) {
      Must(cache_->Punch(*file, offset, bytes));
      model.replace(start, within, within, '\0');
    } else if (choice < 90) {
      Must(cache_->Preallocate(*file, offset, bytes));
      if (choice < 87) return;
      Must(cache_->Zero(*file, offset, bytes));
      model.replace(start, within, within, '\0');
    } else if (choice < 93) {
      const uint64_t data = Must(cache_->Seek(*file, start, true)).value_or(model.size());
      ASSERT_GE(std::min(model.find_first_not_of('\0', start), model.size()), data);
    } else if (choice < 97) {
      const FileRecord dirty = Must(cache_->Stat(ino));
      Must(cache_->Flush(ino));
      ASSERT_TRUE(Must(ftl_->Stat(ino)) == dirty);
    } else if (choice < 99) {
      cache_->Reconfigure(AnyConfig());
    } else {
      Must(cache_->FlushAndEvictAll());
    }
    ASSERT_EQ(Must(cache_->Stat(ino)).size, model.size());
  }

  std::map<Ino, std::string> files_;
};

TEST_P(PageCacheModelTest, AgreesWithAModelAndLeaksNoSpace) {
  const auto [policy, background] = GetParam();
  dice_ = Dice(2 * (policy[0] + policy.size()) + (background ? 1 : 0));
  Start(AnyConfig(), background);
  for (int round = 0; round < 4; ++round) {
    ftl_->SetCodec(static_cast<Codec>(round % 3));
    for (int step = 0; step < 600; ++step) {
      ASSERT_NO_FATAL_FAILURE(Step()) << "round " << round << ", step " << step;
    }
    Must(cache_->FlushAll());
    EXPECT_EQ(cache_->Stats().dirty_pages, 0);
    const uint64_t used = ftl_->used_bytes();
    Start(AnyConfig(), background);
    EXPECT_EQ(ftl_->used_bytes(), used);
    for (const auto& [ino, model] : files_) ASSERT_TRUE(Read(*Open(ino), 0, SIZE_MAX) == model);
  }
}

INSTANTIATE_TEST_SUITE_P(EveryPolicy, PageCacheModelTest,
                         testing::Combine(testing::ValuesIn(PolicyNames()), testing::Bool()),
                         [](const auto& test) {
                           return absl::StrCat(std::get<0>(test.param),
                                               std::get<1>(test.param) ? "_threads" : "");
                         });

TEST_F(PageCacheTest, ScatteredWritesLeaveInFullBundles) {
  Start(Config(128, 32));
  Must(cache_->Truncate(*Open(), 2000 * kPage));
  for (int i = 0; i < 2000; ++i) {
    Write(dice_.Below(2000) * kPage, dice_.Bytes(kPage));
    Read(*Open(), dice_.Below(2000) * kPage, 1);  // Mixes clean pages among the victims.
  }
  const FtlStats stats = ftl_->Stats();
  EXPECT_GT(stats.bundles, 50);
  EXPECT_EQ(stats.user_pages, stats.bundles * 32);
  EXPECT_LE(cache_->Stats().pager.pages, 128);
}

TEST_F(PageCacheTest, ABundleIsSortedByFileAndPage) {
  Start(Config(128, 64));
  for (uint64_t i = 0; i < 30; ++i) {
    for (const Ino ino : {Ino{2}, Ino{1}}) Write(i * 7 % 30 * kPage, dice_.Bytes(kPage), ino);
  }
  Must(cache_->FlushAll());
  std::vector<uint64_t> offsets;
  for (const Ino ino : {Ino{1}, Ino{2}}) {
    Must(ftl_->ForEachPage({ino}, [&](PageIndex, const PageEntry& entry) {
      offsets.push_back(entry.offset);
      return true;
    }));
  }
  ASSERT_EQ(offsets.size(), 60);
  for (size_t i = 0; i < offsets.size(); ++i) EXPECT_EQ(offsets[i], offsets[0] + i * kPage);
}

TEST_F(PageCacheTest, OverwritesAreAbsorbedAndWholePagesAreNotReadFirst) {
  Start(Config(128, 16));
  Write(0, dice_.Bytes(10 * kPage));
  Start(Config(128, 16));
  const uint64_t reads = ftl_->Stats().device_reads;
  for (int i = 0; i < 100; ++i) Write(dice_.Below(10) * kPage, dice_.Bytes(kPage));
  Must(cache_->FlushAll());
  EXPECT_EQ(ftl_->Stats().device_reads, reads);
  EXPECT_EQ(ftl_->Stats().user_pages, 10);
}

TEST_F(PageCacheTest, OnlySequentialReadersOfALargeFileAreReadAheadOf) {
  Start(Config(1024, 16));
  Write(0, dice_.Bytes(600 * kPage));
  const auto faults = [&](uint64_t stride, uint64_t readahead_bytes) {
    CacheConfig config = Config(1024, 16);
    config.readahead_bytes = readahead_bytes;
    Start(config, /*background=*/true);
    const PageCache::File file = Open();
    for (uint64_t i = 0; i < 600; ++i) Read(*file, i * stride % 600 * kPage, kPage);
    return cache_->Stats().pager.faults;
  };
  EXPECT_LE(faults(1, kMiB), 3);
  EXPECT_EQ(faults(1, 0), 600);
  EXPECT_EQ(faults(77, kMiB), 600);
}

// Reads a cold file of 320 pages, which are ten clusters, in an order that no stream follows.
class ClusterTest : public PageCacheTest {
 protected:
  static constexpr uint64_t kPages = 320;

  void SetUp() override {
    Start(Config(1024, 256));
    Write(0, contents_);
  }
  CacheStats ReadScattered(const CacheConfig& config, uint64_t pages_of_others = 0) {
    Start(config, /*background=*/true);
    if (pages_of_others > 0) Write(0, dice_.Bytes(pages_of_others * kPage), Ino{2});
    const PageCache::File file = Open();
    for (uint64_t i = 0; i < kPages; ++i) {
      const uint64_t offset = i * 77 % kPages * kPage;
      EXPECT_EQ(Read(*file, offset, kPage), contents_.substr(offset, kPage));
    }
    return cache_->Stats();
  }

  const std::string contents_ = dice_.Bytes(kPages * kPage);
};

TEST_F(ClusterTest, TheThirdMissFetchesTheRest) {
  const CacheStats stats = ReadScattered(Config(1024, 16));
  // A cluster that runs over the end of a segment takes one more.
  const uint64_t segment_ends = kPages * kPage / ftl_->geometry().segment_size + 1;
  EXPECT_GE(stats.pager.faults, 30);
  EXPECT_LE(stats.pager.faults, 30 + segment_ends);
  EXPECT_EQ(stats.readahead_pages, kPages - stats.pager.faults);
}

TEST_F(ClusterTest, NothingIsEvictedForAGuess) {
  EXPECT_EQ(ReadScattered(Config(1024, 16), /*pages_of_others=*/1024).readahead_pages, 0);
}

TEST_F(ClusterTest, TurningReadAheadOffStopsItToo) {
  CacheConfig config = Config(1024, 16);
  config.readahead_bytes = 0;
  EXPECT_EQ(ReadScattered(config).readahead_pages, 0);
}

TEST_F(ClusterTest, PagesThatLieApartInTheLogAreNotFetched) {
  for (uint64_t page = 0; page < 32; ++page) {
    for (uint64_t offset = page * kPage; offset < contents_.size(); offset += 32 * kPage) {
      Write(offset, contents_.substr(offset, kPage));
    }
    Write(0, dice_.Bytes(33 * kPage), Ino{2});
    Must(cache_->FlushAndEvictAll());
  }
  EXPECT_EQ(ReadScattered(Config(1024, 16)).readahead_pages, 0);
}

TEST_F(PageCacheTest, AStreamIsWrittenBehindUnlessTheDeadlineIsOff) {
  for (const int seconds : {0, 30}) {
    CacheConfig config = Config(1024, 16);
    config.dirty_expire = std::chrono::seconds(seconds);
    Start(config);
    const PageCache::File file = Open();
    for (uint64_t i = 0; i < 70; ++i) Must(cache_->Write(*file, i * kPage, dice_.Bytes(kPage)));
    EXPECT_EQ(cache_->Stats().dirty_pages, seconds == 0 ? 70 : 70 % 16);
  }
}

TEST_F(PageCacheTest, ADirtyPageBecomesDurableByItself) {
  CacheConfig config = Config(128, 16);
  config.dirty_expire = std::chrono::milliseconds(50);
  Start(config, /*background=*/true);
  Write(0, "hello");
  ASSERT_TRUE(Eventually([&] { return cache_->Stats().dirty_pages == 0 && !ftl_->NeedsSync(); }));
  const auto left = volume_.AfterPowerCut(dice_);
  EXPECT_EQ(Must(Must(Ftl::Open(left->storage(), {.read_only = true}))->Stat(kFile)).size, 5);
}

TEST_F(PageCacheTest, ShrinkingGivesMemoryBackAndKeepsDirtyPages) {
  Start(Config(4096, 16));
  const std::string data = dice_.Bytes(3000 * kPage);
  Write(0, data);
  EXPECT_GE(cache_->Stats().memory_bytes, data.size());
  cache_->Reconfigure(Config(64, 8));
  EXPECT_LE(cache_->Stats().pager.pages, 64);
  EXPECT_LE(cache_->Stats().memory_bytes, 4 * kMiB);
  EXPECT_TRUE(Read(*Open(), 0, SIZE_MAX) == data);
}

TEST_F(PageCacheTest, MemoryIsTakenOnFirstUseAndThenGrowsAheadOfNeed) {
  Start(Config(2048, 16), /*background=*/true);
  EXPECT_EQ(cache_->Stats().memory_bytes, 0);
  Write(0, "hello");
  EXPECT_TRUE(Eventually([&] { return cache_->Stats().memory_bytes == 4 * kMiB; }));
}

TEST_F(PageCacheTest, AWriteTakesWhatFitsAndThatReachesTheLog) {
  Start(Config(64, 8));
  ASSERT_TRUE(ftl_->Reserve(ftl_->geometry().capacity() - 3 * kPage));
  EXPECT_EQ(Must(cache_->Write(*Open(), 0, dice_.Bytes(5 * kPage))), 3 * kPage);
  EXPECT_ERRNO(cache_->Write(*Open(), 3 * kPage, "x"), ENOSPC);
  ASSERT_OK(cache_->FlushAndEvictAll());
  EXPECT_OK(cache_->Write(*Open(), 100, "overwriting needs no more space"));
  EXPECT_EQ(Must(ftl_->Stat(kFile)).size, 3 * kPage);
}

TEST_F(PageCacheTest, SpaceForTellsWhatAWriteWouldReserve) {
  Start(Config(64, 8));
  Write(0, dice_.Bytes(kPage + 100));
  for (int lap = 0; lap < 200; ++lap) {
    if (dice_.Percent(20))
      Must(dice_.Percent(50) ? cache_->FlushAll() : cache_->FlushAndEvictAll());
    const uint64_t offset = dice_.Below(400 * kPage);
    const std::string bytes = dice_.Bytes(dice_.Between(1, 3 * kPage));
    const uint64_t expected =
        ftl_->used_bytes() + Must(cache_->SpaceFor(*Open(), offset, bytes.size())).bytes;
    Write(offset, bytes);
    ASSERT_EQ(ftl_->used_bytes(), expected) << "lap " << lap;
  }
}

// The volume has no space left for any claim.
class HeldPagesTest : public PageCacheTest {
 protected:
  static constexpr uint64_t kBound = 40 * kPage;

  HeldPagesTest() {
    CacheConfig config = Config(8, 2);
    config.max_held_bytes = kBound;
    Start(config);
    taken_ = ftl_->Limit(Claim::kAccepted);
    EXPECT_TRUE(ftl_->Reserve(taken_, Claim::kAccepted));
  }
  size_t Hold(uint64_t offset, absl::string_view bytes) {
    return cache_->Write(*Open(), offset, bytes, Claim::kAccepted, WhenFull::kHold).value_or(0);
  }
  void Free(uint64_t bytes) {
    ftl_->Release(bytes);
    taken_ -= bytes;
  }
  void FreeAllAndRestart() {
    Free(taken_);
    Start(Config(8, 2));
  }

  uint64_t taken_ = 0;
};

TEST_F(HeldPagesTest, AreBoundedStayReadableAndAreLoggedAsSpaceComesFree) {
  const std::string data = dice_.Bytes(kBound);
  EXPECT_EQ(Hold(0, data + "beyond the bound"), kBound);
  EXPECT_TRUE(Read(*Open(), 0, SIZE_MAX) == data);
  EXPECT_ERRNO(cache_->Flush(kFile), ENOSPC);
  EXPECT_OK(cache_->Flush(Ino{2}));

  Free(10 * kPage);
  EXPECT_ERRNO(cache_->FlushAll(), ENOSPC);
  EXPECT_EQ(cache_->Stats().held_pages, 30);
  EXPECT_EQ(Must(ftl_->Stat(kFile)).size, 10 * kPage);
  FreeAllAndRestart();
  EXPECT_TRUE(Read(*Open(), 0, SIZE_MAX) == data);
}

TEST_F(PageCacheTest, AFlushFailsIfOneOfItsPagesBecomesHeldMeanwhile) {
  constexpr uint64_t kLastPage = 200 * kPage;
  const std::function<absl::Status()> flushes[] = {[&] { return cache_->Sync(kFile); },
                                                   [&] { return cache_->Flush(kFile); },
                                                   [&] { return cache_->FlushAll(); }};
  for (const auto& flush : flushes) {
    // With one page to a bundle, the log's queue fills up and is written in the midst of the flush.
    Start(Config(256, 1));
    const PageCache::File file = Open();
    ASSERT_OK(cache_->Truncate(*file, 0));
    Write(0, dice_.Bytes(kLastPage) + "accepted");
    const uint64_t taken = ftl_->Limit(Claim::kAccepted) - ftl_->used_bytes();
    ASSERT_TRUE(ftl_->Reserve(taken, Claim::kAccepted));

    std::thread writer;
    volume_.SetHook([&](const SimRequest& request) {
      if (request.kind != SimRequest::kWrite || writer.joinable()) return absl::OkStatus();
      writer = std::thread([&] {
        Must(cache_->Write(*file, kLastPage + 8, "longer", Claim::kAccepted, WhenFull::kHold));
      });
      EXPECT_TRUE(Eventually([&] { return cache_->HasHeldPages(kFile); }));
      return absl::OkStatus();
    });
    EXPECT_ERRNO(flush(), ENOSPC);
    writer.join();
    volume_.SetHook({});
    EXPECT_EQ(Must(ftl_->Stat(kFile)).size, kLastPage);
    ftl_->Release(taken);
  }
}

TEST_F(HeldPagesTest, GetFreedSpaceBeforeALaterWrite) {
  Hold(0, dice_.Bytes(2 * kPage));
  Free(2 * kPage);
  EXPECT_ERRNO(cache_->Write(*Open(Ino{2}), 0, "x", Claim::kAccepted), ENOSPC);
  EXPECT_OK(cache_->FlushAll());
}

TEST_F(HeldPagesTest, FollowWritesTruncationsAndPunches) {
  std::string expected;
  for (int lap = 0; lap < 500; ++lap) {
    const uint64_t offset = dice_.Below(30 * kPage);
    if (dice_.Percent(10)) {
      ASSERT_OK(cache_->Truncate(*Open(), offset));
      expected.resize(offset);
    } else if (dice_.Percent(20)) {
      const uint64_t start = RoundDown(offset, kPage);
      if (start >= expected.size()) continue;
      ASSERT_OK(cache_->Punch(*Open(), start, 2 * kPage));
      std::fill_n(expected.data() + start, std::min<uint64_t>(2 * kPage, expected.size() - start),
                  '\0');
    } else {
      const std::string bytes = dice_.Bytes(dice_.Between(1, 3 * kPage));
      ASSERT_EQ(Hold(offset, bytes), bytes.size());
      expected.resize(std::max<uint64_t>(expected.size(), offset + bytes.size()));
      expected.replace(offset, bytes.size(), bytes);
    }
    if (dice_.Percent(2)) Free(kPage);
    ASSERT_TRUE(Read(*Open(), 0, SIZE_MAX) == expected) << "lap " << lap;
  }
  Free(taken_);
  ASSERT_OK(cache_->FlushAll());
  const uint64_t used = ftl_->used_bytes();
  FreeAllAndRestart();
  EXPECT_EQ(ftl_->used_bytes(), used);
  EXPECT_TRUE(Read(*Open(), 0, SIZE_MAX) == expected);
}

}  // namespace
}  // namespace alphafs::test
