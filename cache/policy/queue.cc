// α-LRU and α-FIFO: pages wait in one queue, and the α at its old end leave together. They differ
// only in that a hit sends a page back to the new end under α-LRU.
#include "cache/policy/factories.h"
#include "cache/policy/page_table.h"
#include "cache/policy/slot_list.h"

namespace alphafs {
namespace {

enum class OnHit : uint8_t { kRequeue, kStay };

class QueuePolicy final : public Policy {
 public:
  QueuePolicy(size_t alpha, OnHit on_hit) : alpha_(alpha), on_hit_(on_hit) {}

  bool Request(PageId page, Access, bool full, std::vector<PageId>& victims) override {
    const Slot slot = cached_.Find(page);
    if (slot == kNoSlot) {
      Prefetch(page, full, victims);
      return false;
    }
    if (on_hit_ == OnHit::kRequeue) {
      queue_.Remove(cached_, slot);
      queue_.Append(cached_, slot);
    }
    return true;
  }

  void Prefetch(PageId page, bool full, std::vector<PageId>& victims) override {
    if (full) Evict(victims);
    queue_.Append(cached_, cached_.Insert(page));
  }

  void Evict(std::vector<PageId>& victims) override {
    for (size_t left = std::min(alpha_, size()); left > 0; --left) {
      victims.push_back(cached_.page(queue_.oldest()));
      Drop(queue_.oldest());
    }
  }

  void Forget(PageRange range) override {
    cached_.ForEach(range, [this](Slot slot) { Drop(slot); });
  }

  void Resize(size_t, size_t alpha) override { alpha_ = alpha; }
  bool Contains(PageId page) const override { return cached_.Find(page) != kNoSlot; }
  size_t size() const override { return cached_.size(); }

 private:
  struct Page {
    Links links;
  };

  void Drop(Slot slot) {
    queue_.Remove(cached_, slot);
    if (cached_.Erase(slot)) queue_.Relink(cached_, slot);
  }

  size_t alpha_;
  const OnHit on_hit_;
  PageTable<Page> cached_;
  SlotList queue_;
};

}  // namespace

std::unique_ptr<Policy> MakeLru(const PolicyConfig& config) {
  return std::make_unique<QueuePolicy>(config.alpha, OnHit::kRequeue);
}

std::unique_ptr<Policy> MakeFifo(const PolicyConfig& config) {
  return std::make_unique<QueuePolicy>(config.alpha, OnHit::kStay);
}

}  // namespace alphafs
