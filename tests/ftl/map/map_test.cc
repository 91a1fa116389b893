#include <gtest/gtest.h>

#include <map>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "ftl/map/key_store.h"
#include "ftl/map/page_map.h"
#include "tests/support/sim_volume.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr Geometry kGeometry{32 * kMiB, 4096, 512 * kKiB};

std::optional<PageEntry> AnyEntry(Dice& dice) {
  if (dice.Percent(30)) return std::nullopt;
  PageEntry entry;
  entry.length = dice.Below(4097);
  entry.reserved = dice.Below(2);
  if (dice.Percent(20)) return entry;
  entry.stored = dice.Between(1, 4096);
  entry.offset = 2 * kMiB + dice.Below(400 * kKiB);
  entry.checksum = dice.Next();
  entry.codec = dice.Below(3);
  entry.damaged = dice.Below(2);
  return entry;
}

TEST(Chunk, TheChangedSlotsAloneBringAnOldCopyUpToDate) {
  Dice dice(1);
  Chunk chunk;
  Chunk copy;
  std::array<std::optional<PageEntry>, kChunkPages> model;
  for (int round = 0; round < 300; ++round) {
    uint64_t changed = 0;
    for (uint64_t left = dice.Below(20); left > 0; --left) {
      const int slot = dice.Below(kChunkPages);
      chunk.Set(slot, model[slot] = AnyEntry(dice));
      changed |= uint64_t{1} << slot;
    }
    const std::string encoded = chunk.Encode(changed);
    ASSERT_EQ(copy.Overlay(encoded), changed);
    for (size_t slot = 0; slot < kChunkPages; ++slot) ASSERT_TRUE(copy.Get(slot) == model[slot]);
    EXPECT_FALSE(Chunk().Overlay(encoded.substr(0, dice.Below(encoded.size()))));
    EXPECT_FALSE(Chunk().Overlay(encoded + 'x'));
  }
}

class MapTest : public testing::Test {
 protected:
  SimVolume volume_;
  std::unique_ptr<Database> database_ =
      Must(Database::Open(volume_.storage(), Database::Mode::kCreate));
  Dice dice_{2};
};

TEST_F(MapTest, KeysReadAsOneMapAtEveryStepOfACheckpoint) {
  KeyStore keys(*database_);
  std::map<std::string, std::string> model;
  const auto key_of = [](uint64_t number) { return absl::StrCat(1000 + number); };
  for (int step = 0; step < 150; ++step) {
    // Long runs of deletions hide whole rounds of a scan.
    const bool deletes = dice_.Percent(40);
    const uint64_t first = dice_.Below(600);
    const uint64_t stride = dice_.OneOf({1, 1, 3});
    for (uint64_t i = dice_.Below(200); i > 0; --i) {
      const std::string key = key_of(first + i * stride);
      if (deletes) {
        keys.Set(key, std::nullopt);
        model.erase(key);
      } else {
        keys.Set(key, model[key] = dice_.Bytes(dice_.Below(5)));
      }
    }
    if (step % 3 == 0) keys.Freeze();
    if (step % 3 == 1) {
      Database::Batch batch;
      keys.SaveFrozen(batch);
      Must(database_->Commit(batch));
    }
    if (step % 3 == 2) keys.Thaw();

    for (int probe = 0; probe < 10; ++probe) {
      const std::string from = key_of(dice_.Below(900));
      const std::string end = key_of(dice_.Below(1500));
      const size_t limit = dice_.OneOf<size_t>({1, 63, 64, 65, 200, SIZE_MAX});
      ASSERT_EQ(Must(keys.Get(from)),
                model.contains(from) ? std::optional(model[from]) : std::nullopt);
      auto expected = model.lower_bound(from);
      const std::vector<KeyValue> pairs = Must(keys.Scan(from, end, limit));
      for (const KeyValue& pair : pairs) {
        ASSERT_TRUE(expected != model.end() && pair.key < end && pair.key == expected->first &&
                    pair.value == expected->second)
            << "step " << step;
        ++expected;
      }
      ASSERT_LE(pairs.size(), limit);
      ASSERT_TRUE(pairs.size() == limit || expected == model.end() || expected->first >= end);
    }
  }
}

TEST_F(MapTest, PagesReadAsOneMapAcrossCheckpointsAndColdStarts) {
  auto pages = std::make_unique<PageMap>(*database_, kGeometry);
  std::map<PageId, PageEntry> model;
  const auto any_page = [&] {
    return PageId{Ino{dice_.Between(1, 3)}, dice_.Below(dice_.OneOf({100, 5000}))};
  };
  for (int step = 0; step < 100; ++step) {
    for (int i = 0; i < 100; ++i) {
      const PageId page = any_page();
      const std::optional<PageEntry> entry = AnyEntry(dice_);
      const auto old = model.extract(page);
      ASSERT_TRUE(Must(pages->Set(page, entry)) ==
                  (old ? std::optional(old.mapped()) : std::nullopt));
      if (entry) model[page] = *entry;
    }
    if (dice_.Percent(50)) {
      Database::Batch batch;
      pages->Freeze(batch);
      Must(database_->Commit(batch));
      pages->Thaw();
      if (dice_.Percent(50)) pages = std::make_unique<PageMap>(*database_, kGeometry);
    }
    const auto [first, end] = std::minmax({any_page(), any_page()});
    std::vector<std::pair<PageId, PageEntry>> listed;
    for (PageId next = first; next < end;) {
      for (const auto& [page, entry] : Must(pages->List(next, end)))
        listed.emplace_back(page, entry);
    }
    const std::vector<std::pair<PageId, PageEntry>> expected(model.lower_bound(first),
                                                             model.lower_bound(end));
    ASSERT_TRUE(listed == expected) << "step " << step;
  }
}

TEST_F(MapTest, AChunkFetchedBeforeACheckpointIsNotAdoptedAfterIt) {
  PageMap pages(*database_, kGeometry);
  const uint64_t generation = pages.generation();
  Database::Batch batch;
  pages.Freeze(batch);
  pages.Thaw();
  pages.CacheFetched({}, Chunk(), generation);
  EXPECT_FALSE(pages.IsCached({}));
  pages.CacheFetched({}, Chunk(), pages.generation());
  EXPECT_TRUE(pages.IsCached({}));
}

TEST_F(MapTest, ChangedChunksOutlastAFloodOfOthers) {
  PageMap pages(*database_, kGeometry);
  const PageId changed{Ino{1}, 5};
  const PageId unchanged{Ino{1}, 500};
  Must(pages.Set(changed, PageEntry{.length = 9}));
  Must(pages.Get(unchanged));
  for (uint64_t chunk = 0; chunk < 800'000; ++chunk) {
    pages.CacheFetched({Ino{2}, chunk * kChunkPages}, Chunk(), pages.generation());
  }
  EXPECT_FALSE(pages.IsCached(unchanged));
  EXPECT_TRUE(Must(pages.Get(changed)) == PageEntry{.length = 9});
}

// The manifest is RocksDB's list of its tables, and the file CURRENT names the one in force.
// RocksDB does not open a database whose manifest ends in a torn record.
TEST_F(MapTest, TheManifestInForceIsNeverWrittenTo) {
  Mutex mutex;
  std::map<std::string, std::set<std::string>> contents_by_name;
  const auto look = [&] {
    const SimDirectory::Contents files = volume_.map().Peek();
    const std::string name(absl::StripAsciiWhitespace(files.at("CURRENT")));
    MutexLock lock(mutex);
    contents_by_name[name].insert(files.at(name));
  };
  volume_.SetHook([&](const SimRequest&) {
    look();
    return absl::OkStatus();
  });
  // Enough for compactions, which change the list too.
  constexpr int kCommits = 30;
  for (int commit = 1; commit <= kCommits; ++commit) {
    Database::Batch batch;
    for (const char* key : {"a", "z"}) batch.Put(key, dice_.Bytes(100));
    Must(database_->Commit(batch));
    if (commit % 10 != 0) continue;
    volume_.map().Settle();
    database_.reset();
    database_ = Must(Database::Open(volume_.storage(), Database::Mode::kReadWrite));
  }
  volume_.map().Settle();
  database_.reset();
  volume_.SetHook({});
  look();
  EXPECT_GT(contents_by_name.size(), kCommits);
  for (const auto& [name, contents] : contents_by_name) EXPECT_EQ(contents.size(), 1) << name;
}

}  // namespace
}  // namespace alphafs::test
