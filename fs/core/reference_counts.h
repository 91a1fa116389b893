// How many references the kernel holds to each inode. InodeUsage owns it. Not thread-safe.
//
// The kernel can refer to millions of inodes, mostly with neighbouring numbers and small counts. So
// a count is one byte in a group of neighbours, and only the excess over a byte has its own entry.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "absl/container/btree_map.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class ReferenceCounts {
 public:
  bool Has(Ino ino) const {
    const auto group = groups_.find(GroupOf(ino));
    return group != groups_.end() && group->second[IndexInGroup(ino)] != 0;
  }

  void Add(Ino ino) {
    uint8_t& count = groups_[GroupOf(ino)][IndexInGroup(ino)];
    if (count < UINT8_MAX) {
      ++count;
    } else {
      ++excess_[ino];
    }
  }

  // The count stops at zero.
  void Remove(Ino ino, uint64_t references) {
    if (const auto excess = excess_.find(ino); excess != excess_.end()) {
      references -= SubtractUpTo(excess->second, references);
      if (excess->second == 0) excess_.erase(excess);
    }
    if (const auto group = groups_.find(GroupOf(ino)); group != groups_.end()) {
      SubtractUpTo(group->second[IndexInGroup(ino)], references);
      if (group->second == Group{}) groups_.erase(group);
    }
  }

 private:
  static constexpr uint64_t kGroupSize = 16;
  using Group = std::array<uint8_t, kGroupSize>;

  static uint64_t GroupOf(Ino ino) { return static_cast<uint64_t>(ino) / kGroupSize; }
  static size_t IndexInGroup(Ino ino) { return static_cast<uint64_t>(ino) % kGroupSize; }
  // Returns how much was subtracted.
  template <typename Count>
  static Count SubtractUpTo(Count& count, uint64_t max) {
    const auto taken = static_cast<Count>(std::min<uint64_t>(count, max));
    count -= taken;
    return taken;
  }

  absl::btree_map<uint64_t, Group> groups_;
  absl::btree_map<Ino, uint64_t> excess_;
};

}  // namespace alphafs
