// A set of pages that finds the members of a range in time that does not depend on the range's
// length or on the pages outside it. Not thread-safe.
//
// A hashed bitmap covers each group of 64 pages, and an ordered bitmap each region of 64 groups,
// so most changes never reach the tree.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/container/btree_map.h"
#include "cache/policy/slot_map.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class PageSet {
 public:
  void Insert(PageId page);

  // Requires that `page` is a member.
  void Erase(PageId page);

  // As in SlotMap.
  void PrefetchLookup(PageId page) const;

  // The lowest member of `range`.
  std::optional<PageId> First(PageRange range) const;

 private:
  SlotMap<uint64_t> groups_;
  absl::btree_map<PageId, uint64_t> regions_;
};

}  // namespace alphafs
