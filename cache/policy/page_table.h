// What a policy knows about each of its pages: a SlotMap that can also visit a range of a file, in
// time that depends on the pages found and not on the range's length. Not thread-safe.
#pragma once

#include <algorithm>
#include <optional>

#include "cache/policy/page_set.h"
#include "cache/policy/slot_map.h"
#include "ftl/base/page_id.h"

namespace alphafs {

template <typename Value>
class PageTable : private SlotMap<Value> {
  using Map = SlotMap<Value>;

 public:
  using Map::Find;
  using Map::page;
  using Map::PrefetchSlot;
  using Map::size;
  using Map::operator[];

  void PrefetchLookup(PageId id) const {
    Map::PrefetchLookup(id);
    ordered_.PrefetchLookup(id);
  }

  Slot Insert(PageId id, const Value& value = {}) {
    if (id.index >= kProbedPages) ordered_.Insert(id);
    return Map::Insert(id, value);
  }

  bool Erase(Slot slot) {
    if (page(slot).index >= kProbedPages) ordered_.Erase(page(slot));
    return Map::Erase(slot);
  }

  // Calls `visit` with the slot of each page in `range`, in ascending order of pages.
  // `visit` may erase the page.
  template <typename Visit>
  void ForEach(PageRange range, Visit visit) {
    for (; range.first < std::min(range.end, kProbedPages); ++range.first) {
      if (const Slot slot = Find({range.ino, range.first}); slot != kNoSlot) visit(slot);
    }
    while (const std::optional<PageId> next = ordered_.First(range)) {
      visit(Find(*next));
      range.first = next->index + 1;
    }
  }

 private:
  // A file's first pages are found by trying each, so that small files cost `ordered_` no memory.
  static constexpr PageIndex kProbedPages = 8;

  PageSet ordered_;
};

}  // namespace alphafs
