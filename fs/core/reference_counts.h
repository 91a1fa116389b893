// How many references the kernel holds to each inode. Not thread-safe.
//
// It can hold millions of inodes, mostly with neighbouring numbers and small counts. So a count is
// one byte in a group of neighbours, and only what does not fit there has an entry of its own.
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
    return group != groups_.end() && group->second[PlaceOf(ino)] != 0;
  }

  void Add(Ino ino) {
    uint8_t& count = groups_[GroupOf(ino)][PlaceOf(ino)];
    if (count < UINT8_MAX) {
      ++count;
    } else {
      ++excess_[ino];
    }
  }

  // Takes off no more than there are.
  void Remove(Ino ino, uint64_t references) {
    if (const auto excess = excess_.find(ino); excess != excess_.end()) {
      references -= TakeOff(excess->second, references);
      if (excess->second == 0) excess_.erase(excess);
    }
    if (const auto group = groups_.find(GroupOf(ino)); group != groups_.end()) {
      TakeOff(group->second[PlaceOf(ino)], references);
      if (group->second == Group{}) groups_.erase(group);
    }
  }

 private:
  static constexpr uint64_t kGroupSize = 16;
  using Group = std::array<uint8_t, kGroupSize>;

  static uint64_t GroupOf(Ino ino) { return static_cast<uint64_t>(ino) / kGroupSize; }
  static size_t PlaceOf(Ino ino) { return static_cast<uint64_t>(ino) % kGroupSize; }
  template <typename Count>
  static Count TakeOff(Count& count, uint64_t most) {
    const auto taken = static_cast<Count>(std::min<uint64_t>(count, most));
    count -= taken;
    return taken;
  }

  absl::btree_map<uint64_t, Group> groups_;
  absl::btree_map<Ino, uint64_t> excess_;
};

}  // namespace alphafs
