#include "cache/policy/tournament.h"

#include <algorithm>

namespace alphafs {

void Tournament::Append(uint64_t priority) {
  leaves_.push_back({priority, ++now_});
  FitLevels();
  Replay(leaves_.size() - 1);
}

void Tournament::Mark(Slot slot, uint64_t priority) {
  leaves_[slot] = {priority, ++now_};
  Replay(slot);
}

void Tournament::Erase(Slot slot) {
  const Slot last = leaves_.size() - 1;
  const Leaf moved = leaves_.back();
  leaves_.pop_back();
  Replay(last);
  FitLevels();
  if (slot == last) return;
  leaves_[slot] = moved;
  Replay(slot);
}

Slot Tournament::Winner() const {
  const Node& root = levels_.back()[0];
  const Slot unmarked = Unmarked(root).slot;
  return unmarked != kNoSlot ? unmarked : root.any.slot;
}

inline Tournament::Player Tournament::Better(Player a, Player b) const {
  if (a.priority == b.priority && a.slot != kNoSlot) [[unlikely]] {
    return leaves_[a.slot].time < leaves_[b.slot].time ? a : b;
  }
  return {std::min(a.priority, b.priority), a.priority < b.priority ? a.slot : b.slot};
}

inline Tournament::Player Tournament::Unmarked(const Node& node) const {
  return node.phase_start == phase_start_ ? node.unmarked : node.any;
}

Tournament::Node Tournament::PlayLeaves(size_t parent) const {
  Node node{.phase_start = phase_start_};
  for (size_t i = parent * kFanOut; i < std::min((parent + 1) * kFanOut, leaves_.size()); ++i) {
    const Player player{leaves_[i].priority, static_cast<Slot>(i)};
    node.any = Better(node.any, player);
    if (leaves_[i].time < phase_start_) node.unmarked = Better(node.unmarked, player);
  }
  return node;
}

Tournament::Node Tournament::PlayNodes(const ChunkedVector<Node>& children, size_t parent) const {
  Node node{.phase_start = phase_start_};
  for (size_t i = parent * kFanOut; i < std::min((parent + 1) * kFanOut, children.size()); ++i) {
    node.any = Better(node.any, children[i].any);
    node.unmarked = Better(node.unmarked, Unmarked(children[i]));
  }
  return node;
}

// Replays the matches above a leaf that has changed or gone, as far up as it won or now wins.
void Tournament::Replay(Slot slot) {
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
    if (stands(node.any, any) && stands(Unmarked(node), unmarked)) return;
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
