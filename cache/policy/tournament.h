// A priority queue of slots with marks, kept as a tournament tree. The *winner* is the unmarked
// slot with the lowest priority, or the lowest of all if every slot is marked. Ties go to the slot
// that was marked longest ago. Not thread-safe.
//
// Each node of the tree holds two winners of its subtree: of all slots, and of the unmarked ones.
// After UnmarkAll the two are the same, so that call only begins a new *phase*, in which the second
// winner of an older node is ignored. It takes constant time, and all else O(log n) at worst.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cache/policy/chunked_vector.h"
#include "cache/policy/slot_map.h"

namespace alphafs {

class Tournament {
 public:
  // Adds a marked last slot. Priorities are below UINT64_MAX.
  void Append(uint64_t priority);

  // Marks `slot` and sets its priority.
  void Mark(Slot slot, uint64_t priority);
  void UnmarkAll() { phase_start_ = ++now_; }

  // Removes `slot` and fills it from the last one.
  void Erase(Slot slot);

  // Requires that there is a slot.
  Slot Winner() const;

 private:
  static constexpr size_t kFanOut = 8;

  struct Leaf {
    uint64_t priority;
    uint64_t time;  // When the slot was last marked.
  };

  struct Player {
    uint64_t priority = UINT64_MAX;
    Slot slot = kNoSlot;

    friend bool operator==(const Player&, const Player&) = default;
  };

  struct Node {
    Player any;
    Player unmarked;
    uint64_t phase_start = 0;  // `unmarked` holds for this phase only.
  };

  Player Better(Player a, Player b) const;
  Player UnmarkedWinner(const Node& node) const;
  Node PlayLeaves(size_t parent) const;
  Node PlayNodes(const ChunkedVector<Node>& children, size_t parent) const;
  void ReplayMatches(Slot slot);
  void FitLevels();

  ChunkedVector<Leaf> leaves_;
  std::vector<ChunkedVector<Node>> levels_;  // From the leaves' parents up to the root.
  uint64_t now_ = 0;
  uint64_t phase_start_ = 0;
};

}  // namespace alphafs
