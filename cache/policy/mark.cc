// α-Mark: a request marks its page, and an eviction takes up to α unmarked pages at random. When
// there is none, all pages are unmarked first.
//
// The paper shuffles the pages at that moment. Drawing each victim when it is needed gives the
// same distribution without the pause.
#include <random>

#include "cache/policy/chunked_vector.h"
#include "cache/policy/factories.h"
#include "cache/policy/page_table.h"

namespace alphafs {
namespace {

class MarkPolicy final : public Policy {
 public:
  explicit MarkPolicy(const PolicyConfig& config) : alpha_(config.alpha), random_(config.seed) {}

  bool Request(PageId page, Access, bool full, std::vector<PageId>& victims) override {
    const Slot slot = positions_.Find(page);
    if (slot == kNoSlot) {
      Prefetch(page, full, victims);
      return false;
    }
    Mark(slot);
    return true;
  }

  void Prefetch(PageId page, bool full, std::vector<PageId>& victims) override {
    if (full) Evict(victims);
    order_.push_back(positions_.Insert(page, positions_.size()));
  }

  void Evict(std::vector<PageId>& victims) override {
    if (unmarked_ == 0) unmarked_ = positions_.size();
    for (size_t left = std::min<size_t>(alpha_, unmarked_); left > 0; --left) {
      // Unlike a standard distribution, the remainder is the same in every library. Its bias is
      // below 2^-32.
      const Slot slot = order_[random_() % unmarked_];
      victims.push_back(positions_.page(slot));
      Drop(slot);
    }
  }

  void Forget(PageRange range) override {
    positions_.ForEach(range, [this](Slot slot) { Drop(slot); });
  }

  void Resize(size_t, size_t alpha) override { alpha_ = alpha; }
  bool Contains(PageId page) const override { return positions_.Find(page) != kNoSlot; }
  size_t size() const override { return positions_.size(); }

 private:
  void Swap(Slot a, Slot b) {
    std::swap(order_[positions_[a]], order_[positions_[b]]);
    std::swap(positions_[a], positions_[b]);
  }

  void Mark(Slot slot) {
    if (positions_[slot] < unmarked_) Swap(slot, order_[--unmarked_]);
  }

  void Drop(Slot slot) {
    Mark(slot);
    Swap(slot, order_.back());
    order_.pop_back();
    if (positions_.Erase(slot)) order_[positions_[slot]] = slot;
  }

  size_t alpha_;
  std::mt19937_64 random_;
  PageTable<uint32_t> positions_;  // Where each cached page is in `order_`.
  ChunkedVector<Slot> order_;      // The unmarked pages, then the marked ones.
  uint32_t unmarked_ = 0;          // How many are unmarked.
};

}  // namespace

std::unique_ptr<Policy> MakeMark(const PolicyConfig& config) {
  return std::make_unique<MarkPolicy>(config);
}

}  // namespace alphafs
