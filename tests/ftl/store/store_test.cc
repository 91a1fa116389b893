#include <gtest/gtest.h>

#include <vector>

#include "ftl/store/map_store.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

const Superblock kVolume{.salt = 7, .geometry = {8 * kMiB, 4 * kKiB, 128 * kKiB, 4 * kMiB}};
const std::vector<SegmentPair> kPairs = {{SegmentId{10}, SegmentId{60}},
                                         {SegmentId{20}, SegmentId{50}}};
const std::string kZeroBlock(kBlockSize, '\0');

TEST(BlockAllocatorTest, HandsOutTheLowestFreeBlocksAsAModelDoes) {
  Dice dice(1);
  BlockAllocator allocator;
  allocator.Resize(200);
  std::vector<bool> used(200);
  std::vector<BlockRun> runs;
  for (int step = 0; step < 5000; ++step) {
    const auto first_free = std::ranges::find(used, false);
    if (!runs.empty() && dice.Percent(48)) {
      std::swap(dice.Pick(runs), runs.back());
      allocator.Free(runs.back());
      std::fill_n(used.begin() + runs.back().first, runs.back().count, false);
      runs.pop_back();
    } else if (const uint64_t most = dice.Between(1, 20);
               const auto run = allocator.Allocate(most)) {
      ASSERT_EQ(run->first, first_free - used.begin());
      ASSERT_EQ(run->count,
                std::min<uint64_t>(most, std::find(first_free, used.end(), true) - first_free));
      std::fill_n(first_free, run->count, true);
      runs.push_back(*run);
    } else {
      ASSERT_EQ(first_free, used.end());
    }
    ASSERT_EQ(allocator.used_blocks(), std::ranges::count(used, true));
    ASSERT_EQ(allocator.used_end(), used.rend() - std::find(used.rbegin(), used.rend(), true));
  }
}

TEST(RootTest, IsRefusedIfItSharesSpaceOrIsOfAnotherVolume) {
  const Root sound{.generation = 3,
                   .pairs = kPairs,
                   .small_files = {{"small", "bytes"}},
                   .tables = {{"a", {1, 5000, {{0, 1}, {9, 1}}}}, {"b", {2, 1, {{1, 1}}}}}};
  const std::string bytes = EncodeRoot(kVolume, sound);
  EXPECT_EQ(EncodeRoot(kVolume, DecodeRoot(kVolume, bytes).value_or(Root{})), bytes);
  EXPECT_FALSE(DecodeRoot({.salt = 8, .geometry = kVolume.geometry}, bytes));
  for (size_t at = 0; at < bytes.size(); ++at) {
    std::string flipped = bytes;
    flipped[at] ^= 4;
    EXPECT_FALSE(DecodeRoot(kVolume, flipped)) << at;
  }
  for (void (*spoil)(Root&) : std::initializer_list<void (*)(Root&)>{
           [](Root& root) { root.pairs[1][0] = root.pairs[0][1]; },
           [](Root& root) { root.pairs[1][0] = SegmentId{32}; },  // The far segment.
           [](Root& root) { root.pairs[1][0] = SegmentId{64}; },
           [](Root& root) { root.tables["b"].runs[0].first = 9; },
           [](Root& root) { root.tables["b"].runs[0].first = 64; },
           [](Root& root) { root.tables["b"].size = kBlockSize; }}) {
    Root root = sound;
    spoil(root);
    EXPECT_FALSE(DecodeRoot(kVolume, EncodeRoot(kVolume, root)));
  }
}

class MapStoreTest : public testing::Test {
 protected:
  void Put(const std::string& name, absl::string_view bytes) {
    const std::shared_ptr<Table> table = store_->NewTable();
    Must(table->Append(bytes));
    store_->WithDirectory([&](MapStore::Directory& files) { files[name] = table; });
  }
  void Remove(const std::string& name) {
    store_->WithDirectory([&](MapStore::Directory& files) { files.erase(name); });
  }
  void Commit() {
    Must(store_->Commit([](MapStore::Directory&) {}));
  }
  static absl::StatusOr<std::string> Read(MapStore& store, const std::string& name,
                                          uint64_t offset = 0, size_t count = SIZE_MAX) {
    const auto table = store.WithDirectory([&](MapStore::Directory& files) {
      return std::get<std::shared_ptr<const Table>>(files.at(name));
    });
    std::string bytes(std::min<uint64_t>(count, table->size() - offset), '?');
    RETURN_IF_ERROR(table->Read(offset, absl::MakeSpan(bytes)));
    return bytes;
  }
  static uint64_t OffsetOf(int pair, int copy, int block) {
    return Offset(kVolume.geometry.Start(kPairs[pair][copy])) + block * kBlockSize;
  }

  Dice dice_{1};
  SimVolume volume_{8 * kMiB};
  SimDevice& device_ = volume_.device();
  std::unique_ptr<MapStore> store_ = Must(MapStore::Create(device_, kVolume, kPairs));
};

TEST_F(MapStoreTest, ATableReadsBackAcrossHolesAndPairs) {
  Put("first", dice_.Bytes(20'000));
  Put("second", "stays in the way");
  Remove("first");
  const std::string bytes = dice_.Bytes(200'000);
  Put("table", bytes);
  Commit();
  const auto reopened = Must(MapStore::Open(device_, kVolume));
  for (int i = 0; i < 200; ++i) {
    const size_t offset = dice_.Below(bytes.size());
    const size_t count = dice_.Below(30'000);
    ASSERT_TRUE(Must(Read(*reopened, "table", offset, count)) == bytes.substr(offset, count));
  }
  EXPECT_ERRNO(store_->NewTable()->Append(bytes), ENOSPC);
  EXPECT_EQ(store_->used_bytes(), reopened->used_bytes());
}

TEST_F(MapStoreTest, BlocksAreReusedOnlyOnceNoRootAndNoBackupNeedsThem) {
  Put("table", dice_.Bytes(50'000));
  Commit();
  const uint64_t used = store_->used_bytes();
  store_->KeepForBackup();
  Remove("table");
  EXPECT_EQ(store_->used_bytes(), used);
  Commit();
  EXPECT_EQ(store_->used_bytes(), used);
  store_->ReleaseFromBackup();
  EXPECT_EQ(store_->used_bytes(), 0);
}

TEST_F(MapStoreTest, ABadCopyIsReadFromTheOtherAndMendedOnlyByAWriter) {
  const std::string bytes = dice_.Bytes(50'000);
  Put("table", bytes);
  Commit();
  device_.Poke(OffsetOf(0, 0, 2), device_.Peek({OffsetOf(0, 0, 3), kBlockSize}));
  device_.FlipBit(OffsetOf(0, 1, 5) + 9);
  const auto reader = Must(MapStore::Open(device_, kVolume));
  EXPECT_TRUE(Must(Read(*reader, "table")) == bytes);
  EXPECT_EQ(reader->Scrub().bad_copies, 2);
  EXPECT_EQ(reader->bytes_written(), 0);

  EXPECT_TRUE(Must(Read(*store_, "table", 9000, 10)) == bytes.substr(9000, 10));
  EXPECT_EQ(store_->mended_blocks(), 1);
  store_->ScrubIfSuspect();
  EXPECT_EQ(reader->Scrub().bad_copies, 0);
}

TEST_F(MapStoreTest, ABlockWithoutAGoodCopyIsAnErrorThatSparesItsNeighbours) {
  const std::string bytes = dice_.Bytes(50'000);
  Put("table", bytes);
  for (const int copy : {0, 1}) device_.Poke(OffsetOf(0, copy, 1), kZeroBlock);
  EXPECT_ERRNO(Read(*store_, "table", kMapBlockPayload, 1), EIO);
  EXPECT_OK(Read(*store_, "table", 0, kMapBlockPayload));
  EXPECT_OK(Read(*store_, "table", 2 * kMapBlockPayload));
  EXPECT_EQ(store_->Scrub().lost_blocks, 1);
}

TEST_F(MapStoreTest, AnyOneRootIsEnoughAndNoneIsAnOlderOne) {
  Put("table", "older");
  Commit();
  Put("table", "newer");
  Commit();
  const auto places = RootPlaces(kVolume.geometry);
  for (size_t spared = 0; spared <= places.size(); ++spared) {
    const auto copy = volume_.AfterKill();
    for (size_t i = 0; i < places.size(); ++i) {
      if (i != spared) copy->device().Poke(places[i].offset, kZeroBlock);
    }
    const auto store = MapStore::Open(copy->device(), kVolume);
    if (spared == places.size()) {
      EXPECT_ERRNO(store, EUCLEAN);
      continue;
    }
    ASSERT_OK(store);
    EXPECT_EQ(Must(Read(**store, "table")), "newer");
    EXPECT_EQ((*store)->Scrub().bad_roots, 3);
    Must((*store)->StartWriting());
    EXPECT_EQ((*store)->Scrub().bad_roots, 0);
  }
}

TEST_F(MapStoreTest, PairsComeAndGoWithoutCommittingTheDirectory) {
  Put("durable", "bytes");
  Commit();
  Put("pending", "bytes");
  Must(store_->AddPair({SegmentId{11}, SegmentId{61}}));
  const auto after_cut = [&] { return volume_.AfterPowerCut(dice_); };
  const auto grown = after_cut();
  const auto reopened = Must(MapStore::Open(grown->device(), kVolume));
  EXPECT_EQ(reopened->pairs().size(), 3);
  EXPECT_EQ(reopened->WithDirectory([](const auto& files) { return files.size(); }), 1);
  EXPECT_EQ(Must(store_->ShrinkTo(store_->used_end())).size(), 2);
  const auto shrunk = after_cut();
  EXPECT_EQ(Must(MapStore::Open(shrunk->device(), kVolume))->pairs().size(), 1);
}

}  // namespace
}  // namespace alphafs::test
