#include "cache/sim/replay.h"

#include <algorithm>
#include <utility>

#include "cache/policy/min.h"

namespace alphafs {

using Kind = TraceEvent::Kind;

Replay::Replay(std::unique_ptr<Policy> policy, size_t pages)
    : policy_(std::move(policy)), pages_(pages) {}

void Replay::Serve(absl::Span<const TraceEvent> events) {
  for (const TraceEvent& event : events) {
    if (event.is_request()) {
      Request(event.page(), event.access());
    } else {
      Delete(event.pages);
    }
  }
}

void Replay::Request(PageId page, Access access) {
  if (!policy_->Request(page, access, policy_->size() >= pages_, victims_)) {
    ++costs_.faults;
    costs_.read_faults += access == Access::kRead;
    costs_.evictions += !victims_.empty();
    for (const PageId victim : victims_) {
      const Slot slot = dirty_.size() == 0 ? kNoSlot : dirty_.Find(victim);
      if (slot == kNoSlot) continue;
      dirty_.Erase(slot);
      ++costs_.pages_written;
    }
    victims_.clear();
  }
  if (access == Access::kWrite && dirty_.Find(page) == kNoSlot) dirty_.Insert(page);
}

void Replay::Delete(PageRange range) {
  policy_->Forget(range);
  dirty_.ForEach(range, [this](Slot slot) { dirty_.Erase(slot); });
}

void RecordedTrace::Append(absl::Span<const TraceEvent> events) {
  for (const TraceEvent& event : events) {
    if (event.is_request()) {
      pages_.push_back(event.page());
      kinds_.push_back(event.kind);
    } else {
      AppendDeletion(event.pages);
    }
  }
}

void RecordedTrace::AppendDeletion(PageRange range) {
  for (; indexed_ < size(); ++indexed_) live_.insert(pages_[indexed_]);
  auto page = live_.lower_bound({range.ino, range.first});
  for (; page != live_.end() && range.Contains(*page); page = live_.erase(page)) {
    pages_.push_back(*page);
    kinds_.push_back(Kind::kDelete);
  }
  indexed_ = size();
}

Costs RecordedTrace::ReplayMin(const PolicyConfig& config,
                               absl::FunctionRef<void(size_t)> on_progress) const {
  constexpr size_t kBatch = 64 * 1024;
  Replay replay(MakeMin(pages_, config), config.pages);
  std::vector<PageId> no_victims;
  for (size_t start = 0; start < size(); start += kBatch) {
    const size_t end = std::min(size(), start + kBatch);
    for (size_t i = start; i < end; ++i) {
      const PageId page = pages_[i];
      if (kinds_[i] == Kind::kDelete) {
        replay.policy().Request(page, Access::kRead, /*full=*/false, no_victims);
        replay.Delete({page.ino, page.index, page.index + 1});
      } else {
        replay.Request(page, kinds_[i] == Kind::kWrite ? Access::kWrite : Access::kRead);
      }
    }
    on_progress(end - start);
  }
  return replay.costs();
}

}  // namespace alphafs
