// A hash map from pages to values that lie in the slots 0 to size() - 1, so that other structures
// can link to them with 32 bits. Not thread-safe.
//
// The map uses linear hashing, which splits or joins one bucket at a time. Library maps rehash all
// at once, and would stall the mount for as long as a million pages take.
#pragma once

#include <algorithm>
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

  // Starts to bring into the processor's cache what a lookup of `page` will read. Large tables are
  // bound by memory latency, and this lets the lookups in several tables overlap their waits.
  void PrefetchLookup(PageId page) const {
    // An empty bucket prefetches the last slot, since a branch would have to wait for the bucket.
    if (size() > 0) PrefetchSlot(std::min(buckets_[BucketOf(page)], size() - 1));
  }
  void PrefetchSlot(Slot slot) const {
    __builtin_prefetch(&entries_[slot].page);
    __builtin_prefetch(&entries_[slot].next);
  }

  // Adds an absent page in a new last slot.
  Slot Insert(PageId page, const Value& value = {}) {
    const Slot slot = size();
    ALPHAFS_CHECK(slot != kNoSlot);
    if (slot >= buckets_.size()) SplitBucket();
    entries_.push_back({.page = page, .value = value});
    Link(slot);
    return slot;
  }

  // Removes a page and fills its slot from the last one, whose number is size() afterwards. Returns
  // whether that moved a page; if so, the caller must update its own links to that page.
  bool Erase(Slot slot) {
    const Slot last = size() - 1;
    LinkTo(slot, slot) = entries_[slot].next;
    if (slot != last) {
      LinkTo(last, last) = slot;
      entries_[slot] = entries_[last];
    }
    entries_.pop_back();
    while (buckets_.size() > 2 * entries_.size() + 1) JoinBuckets();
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

  // The link to `target` in the chain of the page in `slot`.
  Slot& LinkTo(Slot target, Slot slot) {
    Slot* link = &buckets_[BucketOf(entries_[slot].page)];
    while (*link != target) link = &entries_[*link].next;
    return *link;
  }

  // Links `slot` at the end of its chain. Older pages stay in front, as they are looked up most:
  // they are either popular or the next to be evicted.
  void Link(Slot slot) {
    entries_[slot].next = kNoSlot;
    LinkTo(kNoSlot, slot) = slot;
  }

  void SplitBucket() {
    Slot& head = buckets_[buckets_.size() - std::bit_floor(buckets_.size())];
    const Slot chain = std::exchange(head, kNoSlot);
    buckets_.push_back(kNoSlot);
    Rehash(chain);
  }

  void JoinBuckets() {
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
