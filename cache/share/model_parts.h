// What the parallel model, the green model and the lower bound are built from. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "cache/share/box_scheduler.h"
#include "cache/share/model.h"

namespace alphafs {

absl::Status CheckModel(absl::Span<const Sequence> sequences, const ModelConfig& config);
absl::Status CheckTenants(size_t tenants, size_t pages);

// A sequence whose pages are numbered from 0, in the order of their first requests.
struct NumberedSequence {
  explicit NumberedSequence(const Sequence& sequence);

  // For each request, the position of the next one for the same page, or size() if there is none.
  std::vector<uint32_t> NextUses() const;

  size_t size() const { return requests.size(); }

  std::vector<uint32_t> requests;
  uint32_t pages = 0;
};

// Some of the pages numbered below `pages`, in the order of their last use.
class LruList {
 public:
  explicit LruList(uint32_t pages) : links_(pages + size_t{1}), head_(pages) {
    links_[head_] = {head_, head_};
  }

  bool Contains(uint32_t page) const { return links_[page].newer != kAbsent; }
  size_t size() const { return size_; }

  // Makes `page` the newest, adding it if need be.
  void Touch(uint32_t page);
  void Remove(uint32_t page);
  uint32_t RemoveOldest();

 private:
  static constexpr uint32_t kAbsent = UINT32_MAX;
  struct Link {
    uint32_t newer = kAbsent;
    uint32_t older = kAbsent;
  };

  std::vector<Link> links_;  // A ring through `head_`.
  uint32_t head_;
  size_t size_ = 0;
};

// Builds a Timeline whose length is not known beforehand, by doubling its step as time goes on.
class TimelineRecorder {
 public:
  explicit TimelineRecorder(size_t tenants);

  void Add(size_t tenant, uint64_t from, uint64_t to, size_t pages);
  Timeline Finish() &&;

 private:
  Timeline areas_;  // Sums rather than means.
  uint64_t end_ = 0;
};

// Serves each sequence in the boxes that `scheduler` hands out.
ParallelResult RunInBoxes(absl::Span<const NumberedSequence> sequences, BoxScheduler& scheduler,
                          uint64_t miss_cost);

}  // namespace alphafs
