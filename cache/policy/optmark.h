// OPTMark, the family of policies that follow the optimum's *phases*: the stretches between its
// evictions, which Layers works out. A request marks its page, all marks are cleared when a phase
// ends, and marked pages are evicted last. That alone makes a policy ⌈k/α⌉-competitive. The order
// among the unmarked pages is free, and is what `Order` supplies. Not thread-safe.
#pragma once

#include <algorithm>
#include <concepts>
#include <variant>

#include "cache/policy/layers.h"
#include "cache/policy/page_table.h"
#include "cache/policy/policy.h"

namespace alphafs {

// Ranks the cached pages, which it knows by the slots of a SlotMap.
template <typename Order>
concept VictimOrder = requires(Order order, Slot slot, Layers::Visit visit, Access access) {
  order.Load();                        // Adds a marked page in a new last slot.
  order.Request(slot, visit, access);  // Marks a page and ranks it anew.
  order.Erase(slot);                   // Removes a page, and fills its slot from the last.
  order.UnmarkAll();
  order.Resize(size_t{});
  { order.Victim() } -> std::same_as<Slot>;  // An unmarked page, if there is any.
};

template <VictimOrder Order>
class OptMark final : public Policy {
 public:
  explicit OptMark(const PolicyConfig& config)
      : alpha_(config.alpha), layers_(config), order_(config) {}

  bool Request(PageId page, Access access, bool full, std::vector<PageId>& victims) override {
    cached_.PrefetchLookup(page);
    const Layers::Visit visit = layers_.Request(page);
    if (visit.new_phase) order_.UnmarkAll();
    Slot slot = cached_.Find(page);
    const bool hit = slot != kNoSlot;
    if (!hit) slot = Load(page, full, victims);
    order_.Request(slot, visit, access);
    return hit;
  }

  void Prefetch(PageId page, bool full, std::vector<PageId>& victims) override {
    Load(page, full, victims);
  }

  void Evict(std::vector<PageId>& victims) override {
    for (size_t left = std::min(alpha_, size()); left > 0; --left) {
      const Slot slot = order_.Victim();
      victims.push_back(cached_.page(slot));
      Drop(slot);
    }
  }

  void Forget(PageRange range) override {
    layers_.Forget(range);
    cached_.ForEach(range, [this](Slot slot) { Drop(slot); });
  }

  void Resize(size_t pages, size_t alpha) override {
    alpha_ = alpha;
    layers_.Resize(pages, alpha);
    order_.Resize(pages);
  }

  bool Trim() override { return layers_.Trim(); }
  bool Contains(PageId page) const override { return cached_.Find(page) != kNoSlot; }
  size_t size() const override { return cached_.size(); }
  std::optional<Optimum> optimum() const override { return layers_.optimum(); }

 private:
  Slot Load(PageId page, bool full, std::vector<PageId>& victims) {
    if (full) Evict(victims);
    order_.Load();
    return cached_.Insert(page);
  }

  void Drop(Slot slot) {
    order_.Erase(slot);
    cached_.Erase(slot);
  }

  size_t alpha_;
  Layers layers_;
  PageTable<std::monostate> cached_;
  Order order_;
};

}  // namespace alphafs
