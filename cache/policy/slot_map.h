// A hash map from pages to values that lie in the slots 0 to size() - 1, so that other structures
// can link to them with 32 bits. Not thread-safe.
//
// It uses linear hashing, which splits or joins one bucket at a time. Library maps rehash all at
// once, and would stall the mount for as long as a million pages take.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "absl/hash/hash.h"
#include "cache/policy/chunked_vector.h"
#include "ftl/base/check.h"
#include "ftl/base/page_id.h"

namespace alphafs {

using Slot = uint32_t;
inline constexpr Slot kNoSlot = UINT32_MAX;

template <typename Value>
class SlotMap {
 public:
  SlotMap() { buckets_.push_back(kNoSlot); }

  Slot size() const { return static_cast<Slot>(entries_.size()); }
  PageId page(Slot slot) const { return entries_[slot].page; }
  Value& operator[](Slot slot) { return entries_[slot].value; }
  const Value& operator[](Slot slot) const { return entries_[slot].value; }

  // The slot of `page`, or kNoSlot.
  Slot Find(PageId page) const {
    Slot slot = buckets_[BucketOf(page)];
    while (slot != kNoSlot && entries_[slot].page != page) slot = entries_[slot].next;
    return slot;
  }

  // Adds an absent page in a new last slot.
  Slot Insert(PageId page, const Value& value = {}) {
    const Slot slot = size();
    ALPHAFS_CHECK(slot != kNoSlot);
    if (slot >= buckets_.size()) Split();
    entries_.push_back({.page = page, .value = value});
    Link(slot);
    return slot;
  }

  // Removes a page and fills its slot from the last one, whose number is size() afterwards. Returns
  // whether that moved a page; if so, the caller must mend its own links to it.
  bool Erase(Slot slot) {
    const Slot last = size() - 1;
    LinkTo(slot) = entries_[slot].next;
    if (slot != last) {
      LinkTo(last) = slot;
      entries_[slot] = entries_[last];
    }
    entries_.pop_back();
    while (buckets_.size() > 2 * entries_.size() + 1) Join();
    return slot != last;
  }

 private:
  struct Entry {
    PageId page;
    [[no_unique_address]] Value value;  // So that `next` may lie in its padding.
    Slot next = kNoSlot;
  };

  size_t BucketOf(PageId page) const {
    // Neighbouring pages get neighbouring buckets, which spares a sequential stream cache misses.
    constexpr PageIndex kRun = 16;
    const size_t bucket = (absl::HashOf(page.ino, page.index / kRun) + page.index % kRun) & mask_;
    return bucket < buckets_.size() ? bucket : bucket & (mask_ >> 1);
  }

  void Link(Slot slot) {
    Slot& head = buckets_[BucketOf(entries_[slot].page)];
    entries_[slot].next = head;
    head = slot;
  }

  Slot& LinkTo(Slot slot) {
    Slot* link = &buckets_[BucketOf(entries_[slot].page)];
    while (*link != slot) link = &entries_[*link].next;
    return *link;
  }

  void Split() {
    Slot& head = buckets_[buckets_.size() - std::bit_floor(buckets_.size())];
    const Slot chain = std::exchange(head, kNoSlot);
    buckets_.push_back(kNoSlot);
    Rehash(chain);
  }

  void Join() {
    const Slot chain = buckets_.back();
    buckets_.pop_back();
    Rehash(chain);
  }

  void Rehash(Slot chain) {
    mask_ = std::bit_ceil(buckets_.size()) - 1;
    while (chain != kNoSlot) Link(std::exchange(chain, entries_[chain].next));
  }

  ChunkedVector<Entry> entries_;
  ChunkedVector<Slot> buckets_;
  size_t mask_ = 0;
};

}  // namespace alphafs
