#include "cache/policy/min.h"

#include <algorithm>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "cache/policy/page_table.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

// For each request, the time of the next one for the same page. Last requests get distinct times
// past the end, so that of the pages never needed again the least recently requested goes first.
std::vector<uint64_t> NextRequests(absl::Span<const PageId> requests) {
  std::vector<uint64_t> next(requests.size());
  absl::flat_hash_map<PageId, uint64_t> upcoming;
  for (size_t time = requests.size(); time-- > 0;) {
    const auto entry = upcoming.try_emplace(requests[time], UINT64_MAX - time).first;
    next[time] = std::exchange(entry->second, time);
  }
  return next;
}

class MinPolicy final : public Policy {
 public:
  MinPolicy(absl::Span<const PageId> requests, size_t alpha)
      : next_(NextRequests(requests)), alpha_(alpha) {}

  bool Request(PageId page, Access, bool full, std::vector<PageId>& victims) override {
    ALPHAFS_CHECK(now_ < next_.size());
    Slot slot = next_request_of_.Find(page);
    const bool hit = slot != kNoSlot;
    if (hit) {
      ALPHAFS_CHECK(next_request_of_[slot] == now_);
      by_next_request_.erase(by_next_request_.begin());
    } else {
      if (full) Evict(victims);
      slot = next_request_of_.Insert(page);
    }
    next_request_of_[slot] = next_[now_++];
    by_next_request_.emplace(next_request_of_[slot], page);
    return hit;
  }

  void Prefetch(PageId, bool, std::vector<PageId>&) override {
    CheckFailed("α-MIN loads on request only", __FILE__, __LINE__);
  }

  void Evict(std::vector<PageId>& victims) override {
    for (size_t left = std::min(alpha_, size()); left > 0; --left) {
      victims.push_back(by_next_request_.rbegin()->second);
      Drop(next_request_of_.Find(victims.back()));
    }
  }

  void Forget(PageRange range) override {
    next_request_of_.ForEach(range, [this](Slot slot) { Drop(slot); });
  }

  void Resize(size_t, size_t alpha) override { alpha_ = alpha; }
  bool Contains(PageId page) const override { return next_request_of_.Find(page) != kNoSlot; }
  size_t size() const override { return next_request_of_.size(); }

 private:
  void Drop(Slot slot) {
    by_next_request_.erase(next_request_of_[slot]);
    next_request_of_.Erase(slot);
  }

  const std::vector<uint64_t> next_;  // From NextRequests.
  size_t alpha_;
  uint64_t now_ = 0;
  PageTable<uint64_t> next_request_of_;  // For each cached page.
  absl::btree_map<uint64_t, PageId> by_next_request_;
};

}  // namespace

std::unique_ptr<Policy> MakeMin(absl::Span<const PageId> requests, const PolicyConfig& config) {
  return std::make_unique<MinPolicy>(requests, config.alpha);
}

}  // namespace alphafs
