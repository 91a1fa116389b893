#include "cache/policy/layers.h"

#include <algorithm>
#include <iterator>

namespace alphafs {
namespace {

// A request adds one page at most, and the hand passes over k at most before it finds one to
// forget, so the history overshoots its limit by no more than k / kStepsPerRequest.
constexpr int kStepsPerRequest = 16;
constexpr int kStepsPerTrim = 4096;

size_t HistoryLimit(uint64_t factor, size_t pages) {
  const size_t max_pages = kNoSlot / 2;
  return pages > 0 && factor > max_pages / pages ? max_pages
                                                 : std::max<uint64_t>(factor, 1) * pages;
}

}  // namespace

Layers::Layers(const PolicyConfig& config)
    : history_factor_(config.history),
      pages_(config.pages),
      alpha_(config.alpha),
      history_limit_(HistoryLimit(config.history, config.pages)) {}

Layers::Visit Layers::Request(PageId page) {
  history_.PrefetchLookup(page);
  TrimSteps(kStepsPerRequest);
  ++now_;
  Visit visit{.in_l0 = true};
  Slot slot = history_.Find(page);
  if (slot == kNoSlot) {
    slot = history_.Insert(page);
  } else {
    visit.in_l0 = !MergeLayerOf(slot);
    visit.revealed = history_[slot].time >= phase_start_;
    visit.known = true;
    Unlink(slot);
  }
  if (visit.in_l0 && starts_.size() >= pages_) {
    for (size_t left = std::min(alpha_, starts_.size()); left > 0; --left) {
      starts_.erase(std::prev(starts_.end()));
    }
    visit.new_phase = true;
    phase_start_ = now_;
    ++optimum_.evictions;
  }
  starts_.insert(starts_.end(), now_);
  history_[slot].time = now_;
  by_time_.Append(history_, slot);
  visit.note = &history_[slot].note;
  return visit;
}

// An optimal cache that could hold a deleted page does hold it, and gains a free frame. Its layer
// therefore merges as it would for a request, but no new layer is added.
void Layers::Forget(PageRange range) {
  history_.ForEach(range, [this](Slot slot) {
    MergeLayerOf(slot);
    Drop(slot);
  });
}

void Layers::Resize(size_t pages, size_t alpha) {
  if (pages == pages_ && alpha == alpha_) return;
  if (now_ > 0) optimum_.exact = false;
  pages_ = pages;
  alpha_ = alpha;
  history_limit_ = HistoryLimit(history_factor_, pages);
}

bool Layers::Trim() {
  TrimSteps(kStepsPerTrim);
  return starts_.size() > pages_ || history_.size() > history_limit_;
}

bool Layers::HandIsLastOfLayer() {
  const Slot newer = history_[hand_].links.newer;
  if (newer == kNoSlot) return true;
  if (history_[newer].time >= hand_layer_end_) {
    const auto next_start = starts_.upper_bound(history_[hand_].time);
    hand_layer_end_ = next_start == starts_.end() ? now_ + 1 : *next_start;
  }
  return history_[newer].time >= hand_layer_end_;
}

// Forgets a page, and prefetches the records of the two that the sweep will come to next.
void Layers::DropAndPrefetchNext(Slot slot) {
  if (const Slot next = history_[slot].links.newer; next != kNoSlot) {
    history_.PrefetchLookup(history_.page(next));
    if (const Slot after = history_[next].links.newer; after != kNoSlot) {
      history_.PrefetchSlot(after);
    }
  }
  Drop(slot);
}

// Merges the page's layer into the one before. Returns false, and does nothing, for a page of L0.
bool Layers::MergeLayerOf(Slot slot) {
  const auto next_start = starts_.upper_bound(history_[slot].time);
  if (next_start == starts_.begin()) return false;
  starts_.erase(std::prev(next_start));
  return true;
}

void Layers::Unlink(Slot slot) {
  if (hand_ == slot) hand_ = history_[slot].links.newer;
  by_time_.Remove(history_, slot);
}

void Layers::Drop(Slot slot) {
  Unlink(slot);
  if (!history_.Erase(slot)) return;
  by_time_.Relink(history_, slot);
  if (hand_ == history_.size()) hand_ = slot;
}

// Takes up to `steps` steps towards each of the two limits: k layers, and the history's size.
void Layers::TrimSteps(int steps) {
  for (int left = steps; left > 0 && starts_.size() > pages_; --left) {
    starts_.erase(starts_.begin());
  }
  for (int left = steps; left > 0 && history_.size() > history_limit_; --left) SweepOnePage();
}

// Looks at one page, and forgets it unless it is the last of its layer: those are the pages that
// the optimum keeps through a long scan. Layers merge, so the hand starts over after
// every k pages that it forgets.
void Layers::SweepOnePage() {
  if (InL0(by_time_.oldest())) {
    DropAndPrefetchNext(by_time_.oldest());  // An unknown page is in L0 too, so nothing is lost.
    return;
  }
  if (hand_ == kNoSlot || swept_ >= pages_) {
    hand_ = by_time_.oldest();
    hand_layer_end_ = 0;
    swept_ = 0;
  }
  if (HandIsLastOfLayer()) {
    hand_ = history_[hand_].links.newer;
    return;
  }
  optimum_.exact = false;
  ++swept_;
  DropAndPrefetchNext(hand_);
}

}  // namespace alphafs
