#include "cache/policy/page_set.h"

#include <bit>

namespace alphafs {
namespace {

constexpr uint64_t kBits = 64;

// The group of a page, or the region of a group.
PageId Parent(PageId id) { return {id.ino, id.index / kBits}; }
uint64_t Bit(PageId id) { return uint64_t{1} << id.index % kBits; }
PageId FirstChild(PageId parent, uint64_t bits) {
  return {parent.ino, parent.index * kBits + std::countr_zero(bits)};
}

// The bitmap of `parent` without the children that come before `first`.
uint64_t ChildrenFrom(PageId first, PageId parent, uint64_t bits) {
  return parent == Parent(first) ? bits & ~(Bit(first) - 1) : bits;
}

}  // namespace

void PageSet::Insert(PageId page) {
  const PageId group = Parent(page);
  Slot slot = groups_.Find(group);
  if (slot == kNoSlot) {
    slot = groups_.Insert(group);
    regions_[Parent(group)] |= Bit(group);
  }
  groups_[slot] |= Bit(page);
}

void PageSet::Erase(PageId page) {
  const PageId group = Parent(page);
  const Slot slot = groups_.Find(group);
  groups_[slot] &= ~Bit(page);
  if (groups_[slot] != 0) return;
  groups_.Erase(slot);
  const auto region = regions_.find(Parent(group));
  region->second &= ~Bit(group);
  if (region->second == 0) regions_.erase(region);
}

void PageSet::PrefetchLookup(PageId page) const { groups_.PrefetchLookup(Parent(page)); }

std::optional<PageId> PageSet::First(PageRange range) const {
  const PageId first{range.ino, range.first};
  for (auto region = regions_.lower_bound(Parent(Parent(first)));
       region != regions_.end() && region->first.ino == range.ino; ++region) {
    for (uint64_t groups = ChildrenFrom(Parent(first), region->first, region->second); groups != 0;
         groups &= groups - 1) {
      const PageId group = FirstChild(region->first, groups);
      const uint64_t pages = ChildrenFrom(first, group, groups_[groups_.Find(group)]);
      if (pages == 0) continue;
      const PageId page = FirstChild(group, pages);
      return range.Contains(page) ? std::optional(page) : std::nullopt;
    }
  }
  return std::nullopt;
}

}  // namespace alphafs
