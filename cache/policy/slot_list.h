// A queue of slots, linked through the `links` member of a table's values. The table is passed to
// each call, since several queues may share it. Not thread-safe.
#pragma once

#include "cache/policy/slot_map.h"

namespace alphafs {

struct Links {
  Slot older = kNoSlot;
  Slot newer = kNoSlot;
};

class SlotList {
 public:
  // kNoSlot if the list is empty.
  Slot oldest() const { return oldest_; }

  void Append(auto& table, Slot slot) {
    table[slot].links = {.older = newest_};
    Relink(table, slot);
  }

  void Remove(auto& table, Slot slot) {
    const Links links = table[slot].links;
    After(table, links.older) = links.newer;
    Before(table, links.newer) = links.older;
  }

  // Appends all of `other`, and leaves it empty.
  void Splice(auto& table, SlotList& other) {
    if (other.oldest_ == kNoSlot) return;
    After(table, newest_) = other.oldest_;
    Before(table, other.oldest_) = newest_;
    newest_ = other.newest_;
    other = {};
  }

  // Points the neighbours at a member that has just moved to `slot`.
  void Relink(auto& table, Slot slot) {
    const Links links = table[slot].links;
    After(table, links.older) = slot;
    Before(table, links.newer) = slot;
  }

 private:
  Slot& After(auto& table, Slot slot) {
    return slot == kNoSlot ? oldest_ : table[slot].links.newer;
  }
  Slot& Before(auto& table, Slot slot) {
    return slot == kNoSlot ? newest_ : table[slot].links.older;
  }

  Slot oldest_ = kNoSlot;
  Slot newest_ = kNoSlot;
};

}  // namespace alphafs
