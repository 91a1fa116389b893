// The containers under the policies, each against a simple model.
#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "cache/policy/layers.h"
#include "cache/policy/page_table.h"
#include "cache/policy/tournament.h"
#include "tests/cache/policy/replay.h"

namespace alphafs {
namespace {

// Near the edges of groups, regions and the index space, or anywhere.
PageIndex RandomIndex(std::mt19937_64& random) {
  constexpr PageIndex kCentres[] = {0, 4096, PageIndex{1} << 40, kEndOfFile};
  if (random() % 8 == 0) return random();
  return kCentres[random() % 4] + random() % 400 - 200;
}

TEST(PageTable, AgreesWithAnOrderedMapAsItGrowsAndShrinks) {
  std::mt19937_64 random(1);
  PageTable<int> table;
  std::map<PageId, int> model;
  for (int step = 0; step < 60000; ++step) {
    const PageId page{Ino{random() % 3}, RandomIndex(random)};
    const Slot slot = table.Find(page);
    ASSERT_EQ(slot != kNoSlot, model.contains(page));
    if (slot != kNoSlot) {
      ASSERT_EQ(table[slot], model[page]);
      table.Erase(slot);
      model.erase(page);
    } else {
      table.Insert(page, step);
      model[page] = step;
    }
    if (const bool shrinking = step / 10000 % 2 == 1; shrinking && step % 10 == 0) {
      const PageRange range{page.ino, RandomIndex(random), RandomIndex(random)};
      auto expected = model.lower_bound({range.ino, range.first});
      table.ForEach(range, [&](Slot found) {
        ASSERT_TRUE(expected != model.end() && range.Contains(expected->first));
        ASSERT_EQ(table.page(found), expected->first);
        expected = model.erase(expected);
        table.Erase(found);
      });
      ASSERT_TRUE(expected == model.end() || !range.Contains(expected->first));
    }
    ASSERT_EQ(table.size(), model.size());
  }
}

TEST(Tournament, IsWonByTheUnmarkedThenTheLowestThenTheOldest) {
  struct Entry {
    bool marked;
    uint64_t priority;
    int time;
    auto operator<=>(const Entry&) const = default;
  };
  std::mt19937_64 random(1);
  Tournament tournament;
  std::vector<Entry> model;
  const auto erase = [&](Slot slot) {
    tournament.Erase(slot);
    model[slot] = model.back();
    model.pop_back();
  };
  for (int step = 0; step < 60000; ++step) {
    const Entry entry{true, random() % 50, step};
    const uint64_t dice = random() % 100;
    const bool growing = step / 3000 % 2 == 0;
    if (model.empty() || dice < (growing ? 55U : 15U)) {
      tournament.Append(entry.priority);
      model.push_back(entry);
    } else if (dice < 70) {
      erase(dice % 2 == 0 ? tournament.Winner() : random() % model.size());
    } else if (dice < 99) {
      const Slot slot = random() % model.size();
      tournament.Mark(slot, entry.priority);
      model[slot] = entry;
    } else {
      tournament.UnmarkAll();
      for (Entry& other : model) other.marked = false;
    }
    if (model.empty()) continue;
    ASSERT_EQ(tournament.Winner(), std::ranges::min_element(model) - model.begin()) << step;
  }
}

TEST(Layers, ShedTheirHistoryInBatchesAfterShrinking) {
  Layers layers({.pages = 10000, .alpha = 16});
  for (int i = 0; i < 100000; ++i) layers.Request(Page(i));
  layers.Resize(100, 16);
  EXPECT_GE(layers.size(), 80000U);
  int batches = 1;
  while (layers.Trim()) ASSERT_LT(++batches, 1000);
  EXPECT_GT(batches, 10);
  EXPECT_EQ(layers.size(), 800U);
}

TEST(Layers, CountForTheNewSizeAfterAResizeAndCallItAnEstimate) {
  for (const size_t before : {10, 500}) {
    Layers layers({.pages = before, .alpha = 2, .history = kUnboundedHistory});
    for (int i = 0; i < 1000; ++i) layers.Request(Page(1000 + i));
    layers.Resize(before, 2);
    EXPECT_TRUE(layers.optimum().exact);
    layers.Resize(100, 4);
    EXPECT_FALSE(layers.optimum().exact);
    const auto loop = [&](int pages) {
      const uint64_t start = layers.optimum().evictions;
      for (int i = 0; i < 10 * pages; ++i) layers.Request(Page(i % pages));
      return layers.optimum().evictions - start;
    };
    loop(100);
    EXPECT_EQ(loop(100), 0U);
    EXPECT_GE(loop(101), 9U);
  }
}

}  // namespace
}  // namespace alphafs
