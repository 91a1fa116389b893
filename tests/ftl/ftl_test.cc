#include "ftl/ftl.h"

#include <gtest/gtest.h>

#include <atomic>
#include <map>
#include <thread>

#include "absl/strings/str_cat.h"
#include "ftl/check/accounts.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr Ino kFile{1};

class FtlTest : public testing::Test {
 protected:
  void Format(uint64_t size, const FormatOptions& options = SimVolume::kSmallSegments) {
    volume_ = std::make_unique<SimVolume>(size);
    Must(Ftl::Format(volume_->storage(), options));
    Open();
  }
  void Open(const OpenOptions& options = {.background = false}) {
    ftl_ = Must(Ftl::Open(volume_->storage(), options));
  }
  void Close() {
    Must(ftl_->Close());
    ftl_.reset();
  }
  void Crash() {
    Must(ftl_->Sync());
    std::unique_ptr<SimVolume> left = volume_->AfterPowerCut(dice_);
    ftl_.reset();
    volume_ = std::move(left);
  }

  uint32_t page_size() const { return ftl_->geometry().page_size; }
  void Write(const std::map<PageId, std::string>& pages) {
    std::vector<PageWrite> writes;
    writes.reserve(pages.size());
    for (const auto& [page, bytes] : pages) writes.push_back({page, bytes});
    Must(ftl_->Write(absl::MakeSpan(writes), 0));
    ftl_->StartWriteback();
  }
  // Writes `count` pages of noise, at the places that `next` gives.
  void WriteNoise(uint64_t count, const std::function<PageIndex()>& next) {
    const std::string noise = dice_.Bytes(page_size());
    while (count > 0) {
      std::map<PageId, std::string> pages;
      for (; count > 0 && pages.size() < 64; --count) pages[{kFile, next()}] = noise;
      Write(pages);
    }
  }
  // Returns how many pages that took.
  uint64_t Fill(uint64_t percent) {
    const uint64_t pages = ftl_->geometry().capacity() / page_size() * percent / 100;
    WriteNoise(pages, [index = PageIndex{0}]() mutable { return index++; });
    return pages;
  }
  std::string Read(PageId page) {
    std::string bytes(page_size(), '?');
    PageRead read{page.index, bytes.data()};
    ftl_->Read(page.ino, {&read, 1});
    Must(read.status);
    return bytes;
  }
  void ExpectAccountsToAddUp() {
    Problems problems;
    const CheckProgress none;
    Inspection inspection(*ftl_, Inspection::Mode::kCheck, problems, none);
    const PageTotals totals = Must(CheckAccounts(inspection));
    EXPECT_EQ(totals.charged_bytes + totals.map_charge, ftl_->used_bytes());
    for (const Problem& problem : problems.listed) ADD_FAILURE() << problem.fault;
  }

  Dice dice_{1};
  std::unique_ptr<SimVolume> volume_;
  std::unique_ptr<Ftl> ftl_;
};

// The parameter is the page size.
class FtlModelTest : public FtlTest, public testing::WithParamInterface<uint32_t> {
 protected:
  static constexpr uint64_t kFiles = 4;
  static constexpr uint64_t kPagesPerFile = 100;

  Ino AnyFile() { return Ino{dice_.Between(1, kFiles)}; }

  void WriteSome() {
    ftl_->SetCodec(dice_.OneOf({Codec::kNone, Codec::kNone, Codec::kLz4, Codec::kZstd}));
    std::map<PageId, std::string> written;
    for (uint64_t left = dice_.Between(1, 40); left > 0; --left) {
      const size_t length = dice_.Percent(80) ? page_size() : dice_.Between(1, page_size());
      std::string bytes = dice_.Bytes(dice_.OneOf<size_t>({length, length, length, length / 3, 0}));
      bytes.resize(length);
      written[{AnyFile(), dice_.Below(kPagesPerFile)}] = std::move(bytes);
    }
    Write(written);
    for (auto& [page, bytes] : written) {
      sizes_[page.ino] = std::max(sizes_[page.ino], page.index * page_size() + bytes.size());
      pages_[page] = std::move(bytes);
    }
  }

  void Truncate() {
    const Ino ino = AnyFile();
    const uint64_t size =
        dice_.Between(kPagesPerFile * page_size() / 2, kPagesPerFile * page_size());
    Must(ftl_->Truncate(ino, size));
    if (std::exchange(sizes_[ino], size) < size) return;
    std::erase_if(pages_, [&](const auto& page) {
      return page.first.ino == ino && page.first.index * page_size() >= size;
    });
    if (const auto last = pages_.find({ino, size / page_size()}); last != pages_.end()) {
      last->second.resize(size % page_size());
    }
  }

  void ChangeRange() {
    const PageIndex first = dice_.Below(kPagesPerFile - 10);
    const PageRange range{AnyFile(), first, first + dice_.Below(10)};
    const uint64_t kind = dice_.Below(3);
    Must(kind == 0 ? ftl_->Punch(range) : kind == 1 ? ftl_->Zero(range) : ftl_->Preallocate(range));
    for (PageId page{range.ino, first}; page.index < range.end; ++page.index) {
      if (kind != 2) pages_.erase(page);
      if (kind != 0) pages_.try_emplace(page);
    }
  }

  void ChangeKeys() {
    Transaction transaction;
    for (int i = 0; i < 5; ++i) {
      const std::string key = absl::StrCat("k", dice_.Below(30));
      if (dice_.Percent(30)) {
        transaction.Delete(key);
        keys_.erase(key);
      } else {
        transaction.Put(key, keys_[key] = dice_.Bytes(dice_.Below(3000)));
      }
    }
    Must(ftl_->Commit(transaction));
  }

  void Compare() {
    for (uint64_t number = 1; number <= kFiles; ++number) {
      const Ino ino{number};
      FileRecord file{.size = sizes_[ino]};
      for (PageId page{ino, 0}; page.index < kPagesPerFile; ++page.index) {
        const bool mapped = pages_.contains(page);
        std::string expected = mapped ? pages_[page] : "";
        expected.resize(page_size());
        ASSERT_TRUE(Read(page) == expected) << "page " << page.index << " of " << number;
        file.pages += mapped ? 1 : 0;
      }
      ASSERT_TRUE(Must(ftl_->Stat(ino)) == file) << number;
    }
    std::map<std::string, std::string> keys;
    for (const KeyValue& pair : Must(ftl_->Scan("k", "l", SIZE_MAX))) keys[pair.key] = pair.value;
    ASSERT_TRUE(keys == keys_);
    ExpectAccountsToAddUp();
  }

  std::map<PageId, std::string> pages_;
  std::map<Ino, uint64_t> sizes_;
  std::map<std::string, std::string> keys_;
};

TEST_P(FtlModelTest, AgreesWithAModelThroughCleaningCrashesAndReopenings) {
  const uint32_t segment_size = 32 * GetParam();
  Format(RoundUp(46 * segment_size + kMiB, kMiB), {GetParam(), segment_size});
  const int steps = GetParam() == 4096 ? 600 : 40;
  uint64_t cleaned = 0;
  for (int round = 0; round < 6; ++round) {
    for (int step = 0; step < steps; ++step) {
      const uint64_t choice = dice_.Below(100);
      if (choice < 70) WriteSome();
      if (choice >= 70 && choice < 76) Truncate();
      if (choice >= 76 && choice < 86) ChangeRange();
      if (choice >= 86 && choice < 97) ChangeKeys();
      if (choice >= 97) Must(choice == 99 ? ftl_->Checkpoint() : ftl_->Sync());
    }
    if (round == 3) Must(ftl_->Clean());
    ASSERT_NO_FATAL_FAILURE(Compare());
    cleaned += ftl_->Stats().cleaned_segments;
    round % 2 == 0 ? Crash() : Close();
    Open({.background = round >= 3});
    EXPECT_EQ(ftl_->Stats().was_clean, round % 2 != 0);
    ftl_->SetDiscard(dice_.Percent(50));
    ASSERT_NO_FATAL_FAILURE(Compare());
  }
  EXPECT_GT(cleaned, 0);
}

INSTANTIATE_TEST_SUITE_P(PageSizes, FtlModelTest, testing::Values(4096, 16384, 131072));

TEST_F(FtlTest, ZeroPagesAndTheRestOfAShortPageTakeNoRoomInTheLog) {
  Format(kSmallVolumeSize);
  Write({{{kFile, 0}, std::string(4096, '\0')}});
  EXPECT_EQ(ftl_->Stats().live_bytes, 0);
  EXPECT_EQ(ftl_->used_bytes(), 4096) << "zeros are written to make sure of space";

  std::map<PageId, std::string> tails;
  for (uint64_t ino = 2; ino < 102; ++ino) tails[{Ino{ino}, 0}] = dice_.Bytes(100);
  const uint64_t before = (Must(ftl_->Sync()), ftl_->Stats().device_bytes);
  Write(tails);
  Must(ftl_->Sync());
  EXPECT_EQ(ftl_->used_bytes(), 4096 + 100 * (100 + 32));
  EXPECT_LE(ftl_->Stats().device_bytes - before, 5 * kBlockSize);
}

TEST_F(FtlTest, PreallocationIsAllOrNothingAndDeletingGivesTheSpaceBack) {
  Format(kSmallVolumeSize);
  const uint64_t pages = ftl_->geometry().capacity() / page_size();
  EXPECT_ERRNO(ftl_->Preallocate({kFile, 0, pages + 1}), ENOSPC);
  EXPECT_EQ(ftl_->used_bytes(), 0);
  ASSERT_OK(ftl_->Preallocate({kFile, 0, pages}));
  EXPECT_FALSE(ftl_->Reserve(1));
  ASSERT_OK(ftl_->Truncate(kFile, 0));
  EXPECT_EQ(ftl_->used_bytes(), 0);
  EXPECT_TRUE(Must(ftl_->Scan("F", "G", 1)).empty());
}

TEST_F(FtlTest, AFullVolumeCanBeOverwrittenWithoutEndAndWearsEvenly) {
  Format(8 * kMiB);
  const uint64_t pages = Fill(100);
  WriteNoise(12 * pages, [&] { return dice_.Below(pages); });
  const FtlStats stats = ftl_->Stats();
  EXPECT_GT(stats.cleaned_segments, stats.segments);
  EXPECT_LE(stats.segment_writes_max, 2 * stats.segment_writes_total / stats.segments);
  ExpectAccountsToAddUp();
  Close();
  Open();
  EXPECT_EQ(ftl_->Stats().segment_writes_total, stats.segment_writes_total);
}

TEST_F(FtlTest, PagesThatSurviveCleaningMoveOnToColderStreams) {
  Format(8 * kMiB);
  const uint64_t pages = Fill(95);
  WriteNoise(6 * pages, [&] { return dice_.Below(dice_.Percent(90) ? pages / 10 : pages); });
  std::array<uint64_t, 2> stream_sums{};  // Of the hot pages, and of as many cold ones.
  const SegmentTable segments = SegmentsOf(*ftl_);
  for (PageIndex index = 0; index < pages / 10 * 2; ++index) {
    std::optional<PageEntry> entry;
    Must(ftl_->Find({kFile, index}, {&entry, 1}));
    stream_sums[index / (pages / 10)] +=
        segments[ftl_->geometry().SegmentOf(entry.value_or(PageEntry{}).address())].stream;
  }
  EXPECT_GT(stream_sums[1], 2 * stream_sums[0]);
}

TEST_F(FtlTest, FreedSegmentsAreDiscardedOnlyOnRequest) {
  for (const bool discard : {false, true}) {
    ftl_.reset();
    Format(8 * kMiB);
    ftl_->SetDiscard(discard);
    const uint64_t bytes = Fill(90) * page_size();
    Must(ftl_->Truncate(kFile, 0));
    Must(ftl_->Close());
    const uint64_t discarded = ftl_->Stats().discarded_bytes;
    EXPECT_TRUE(discard ? discarded >= bytes * 9 / 10 : discarded == 0) << discarded;
  }
}

TEST_F(FtlTest, AGrownVolumeKeepsItsPagesAndUsesTheNewRoom) {
  Format(kSmallVolumeSize);
  const uint64_t capacity = ftl_->geometry().capacity();
  Write({{{Ino{2}, 0}, "kept"}});
  Close();
  volume_->device().Resize(20 * kMiB);
  ASSERT_OK(Ftl::Grow(volume_->storage()));
  Open();
  EXPECT_GT(ftl_->geometry().capacity(), 4 * capacity);
  Fill(99);
  Crash();
  Open();
  EXPECT_EQ(Read({Ino{2}, 0}).substr(0, 4), "kept");
  ExpectAccountsToAddUp();
}

TEST_F(FtlTest, OnACardTheCleanerFillsOneSegmentAtATime) {
  for (const bool on_card : {false, true}) {
    ftl_.reset();
    Format(32 * kMiB, {.on_card = on_card});
    const uint64_t pages = Fill(90);
    WriteNoise(5 * pages, [&] { return dice_.Below(pages); });
    const SegmentTable segments = SegmentsOf(*ftl_);
    int last_stream = 0;
    for (uint32_t number = 0; number < ftl_->geometry().end_segment(); ++number) {
      const Segment& segment = segments[SegmentId{number}];
      if (segment.live_bytes > 0) last_stream = std::max<int>(last_stream, segment.stream);
    }
    EXPECT_EQ(last_stream, on_card ? 1 : kStreams - 1);
  }
}

TEST_F(FtlTest, NeighboursInTheLogAreReadWithOneRequest) {
  Format(32 * kMiB, {});
  WriteNoise(64, [index = PageIndex{0}]() mutable { return index++; });
  Must(ftl_->Sync());
  std::string bytes(size_t{64} * page_size(), '\0');
  std::vector<PageRead> reads(64);
  for (size_t i = 0; i < reads.size(); ++i) reads[i] = {i, &bytes[i * page_size()]};
  const uint64_t before = ftl_->Stats().device_reads;
  ftl_->Read(kFile, absl::MakeSpan(reads));
  EXPECT_EQ(ftl_->Stats().device_reads - before, 1);
}

TEST_F(FtlTest, WaitingBundlesThatAreNeighboursAreWrittenWithOneRequest) {
  Format(128 * kMiB, {});
  const uint64_t before = ftl_->Stats().device_writes;
  for (PageIndex index = 0; index < 10; ++index) Write({{{kFile, index}, absl::StrCat(index)}});
  Must(PartsOf(*ftl_).journal.Sync());
  EXPECT_EQ(ftl_->Stats().device_writes - before, 1);
  Crash();
  Open();
  for (PageIndex index = 0; index < 10; ++index) {
    EXPECT_EQ(Read({kFile, index}).front(), absl::StrCat(index).front());
  }
}

TEST_F(FtlTest, ALongRunOfWritesIsFlushedWithoutBeingAsked) {
  Format(64 * kMiB, {});
  Close();
  Open({.checkpoint_bytes = kGiB});
  const uint64_t before = PartsOf(*ftl_).writer.synced();
  WriteNoise(4 * kMiB / page_size(), [&] { return dice_.Below(1000); });
  EXPECT_EQ(PartsOf(*ftl_).writer.synced(), before);
  WriteNoise(24 * kMiB / page_size(), [index = PageIndex{0}]() mutable { return index++; });
  for (int look = 0; look < 6000 && PartsOf(*ftl_).writer.synced() == before; ++look) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  EXPECT_GT(PartsOf(*ftl_).writer.synced(), before);
}

TEST_F(FtlTest, AStreamThatPointsIntoAFullSegmentFailsTheVolumeAndOverwritesNothing) {
  Format(kSmallVolumeSize);
  Fill(50);
  Must(ftl_->Sync());
  const std::string first_page = Read({kFile, 0});
  std::optional<PageEntry> entry;
  Must(ftl_->Find({kFile, 0}, {&entry, 1}));
  PartsOf(*ftl_).journal.Audit([&](State& state) {
    LogPosition position = state.segments().position();
    position.heads[kUserStream] = entry.value_or(PageEntry{}).address();
    state.segments().set_position(position);
  });
  PageWrite page{{kFile, 1}, "new"};
  EXPECT_ERRNO(ftl_->Write({&page, 1}, 0), EUCLEAN);
  EXPECT_ERRNO(ftl_->Sync(), EUCLEAN);
  EXPECT_EQ(Read({kFile, 0}), first_page);
}

TEST_F(FtlTest, AWriteTellsWhatEachPageCountsFor) {
  Format(kSmallVolumeSize);
  Must(ftl_->Preallocate({kFile, 2, 3}));
  const std::string whole = dice_.Bytes(page_size());
  PageWrite pages[] = {{{kFile, 0}, whole}, {{kFile, 1}, "short"}, {{kFile, 2}, "short"}};
  Must(ftl_->Write(absl::MakeSpan(pages), 0));
  EXPECT_EQ(pages[0].charge, page_size());
  EXPECT_EQ(pages[1].charge, 5 + 32);
  EXPECT_EQ(pages[2].charge, page_size());
}

TEST_F(FtlTest, WritesNothingWhileIdleOrReadOnly) {
  Format(kSmallVolumeSize);
  Fill(50);
  Crash();
  std::atomic<int> writes = 0;
  const auto count_writes = [&](const SimRequest& request) {
    writes += request.reads() ? 0 : 1;
    return absl::OkStatus();
  };
  volume_->SetHook(count_writes);
  Open({.read_only = true});
  EXPECT_ERRNO(ftl_->Truncate(kFile, 0), EROFS);
  Close();
  EXPECT_EQ(writes, 0);

  Open({});
  volume_->map().Settle();
  writes = 0;
  Read({kFile, 0});
  Must(ftl_->Sync());
  Must(ftl_->Checkpoint());
  std::this_thread::sleep_for(std::chrono::milliseconds(1200));  // Each worker has had a turn.
  EXPECT_EQ(writes, 0);
  volume_->SetHook({});
}

}  // namespace
}  // namespace alphafs::test
