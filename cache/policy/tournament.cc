#include "cache/policy/tournament.h"

#include <algorithm>

namespace alphafs {

void Tournament::Append(uint64_t priority) {
  leaves_.push_back({priority, ++now_});
  FitLevels();
  ReplayMatches(leaves_.size() - 1);
}

void Tournament::Mark(Slot slot, uint64_t priority) {
  leaves_[slot] = {priority, ++now_};
  ReplayMatches(slot);
}

void Tournament::Erase(Slot slot) {
  const Slot last = leaves_.size() - 1;
  const Leaf moved = leaves_.back();
  leaves_.pop_back();
  ReplayMatches(last);
  FitLevels();
  if (slot == last) return;
  leaves_[slot] = moved;
  ReplayMatches(slot);
}

Slot Tournament::Winner() const {
  const Node& root = levels_.back()[0];
  const Slot unmarked = UnmarkedWinner(root).slot;
  return unmarked != kNoSlot ? unmarked : root.any.slot;
}

inline Tournament::Player Tournament::Better(Player a, Player b) const {
  if (a.priority == b.priority && a.slot != kNoSlot) [[unlikely]] {
    return leaves_[a.slot].time < leaves_[b.slot].time ? a : b;
  }
  return {std::min(a.priority, b.priority), a.priority < b.priority ? a.slot : b.slot};
}

inline Tournament::Player Tournament::UnmarkedWinner(const Node& node) const {
  return node.phase_start == phase_start_ ? node.unmarked : node.any;
}

Tournament::Node Tournament::PlayLeaves(size_t parent) const {
  Player any;
  Player unmarked;
  Slot slot = parent * kFanOut;
  for (const Leaf& leaf : leaves_.Group(slot, kFanOut)) {
    const Player player{leaf.priority, slot++};
    any = Better(any, player);
    if (leaf.time < phase_start_) unmarked = Better(unmarked, player);
  }
  return {any, unmarked, phase_start_};
}

Tournament::Node Tournament::PlayNodes(const ChunkedVector<Node>& children, size_t parent) const {
  const std::span<const Node> group = children.Group(parent * kFanOut, kFanOut);
  Player any;
  for (const Node& child : group) any = Better(any, child.any);
  if (any.slot == kNoSlot || leaves_[any.slot].time < phase_start_) return {any, any, phase_start_};
  Player unmarked;
  for (const Node& child : group) unmarked = Better(unmarked, UnmarkedWinner(child));
  return {any, unmarked, phase_start_};
}

// Replays the matches above a leaf that has changed or gone, as far up as it won or now wins.
void Tournament::ReplayMatches(Slot slot) {
  const bool present = slot < leaves_.size();
  const Player any = present ? Player{leaves_[slot].priority, slot} : Player{};
  const Player unmarked = present && leaves_[slot].time < phase_start_ ? any : Player{};
  const auto stands = [&](Player winner, Player challenger) {
    return winner.slot != slot && Better(winner, challenger) == winner;
  };
  size_t index = slot;
  for (size_t level = 0; level < levels_.size(); ++level) {
    index /= kFanOut;
    Node& node = levels_[level][index];
    if (stands(node.any, any) && stands(UnmarkedWinner(node), unmarked)) return;
    node = level == 0 ? PlayLeaves(index) : PlayNodes(levels_[level - 1], index);
  }
}

// Gives each level the nodes that it needs after one leaf has come or gone.
void Tournament::FitLevels() {
  size_t width = leaves_.size();
  size_t level = 0;
  for (; width > 1 || (width == 1 && level == 0); ++level) {
    width = (width + kFanOut - 1) / kFanOut;
    if (level == levels_.size()) {
      const Node root = level == 0 ? Node{} : levels_.back()[0];
      levels_.emplace_back().push_back(root);
    } else if (levels_[level].size() < width) {
      levels_[level].push_back({});
    } else if (levels_[level].size() > width) {
      levels_[level].pop_back();
    } else {
      return;
    }
  }
  levels_.resize(level);
}

}  // namespace alphafs
