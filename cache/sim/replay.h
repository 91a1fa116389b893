// Runs one policy over a trace and counts what it costs. A simulation owns each Replay, and uses it
// from one thread at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/functional/function_ref.h"
#include "absl/types/span.h"
#include "cache/policy/page_table.h"
#include "cache/policy/policy.h"
#include "cache/sim/trace/trace.h"

namespace alphafs {

struct Costs {
  uint64_t evictions = 0;
  uint64_t faults = 0;
  uint64_t read_faults = 0;
  uint64_t pages_written = 0;  // Dirty pages evicted; not those deleted or still cached.
};

// A simulated cache of `pages` pages that starts empty.
class Replay {
 public:
  Replay(std::unique_ptr<Policy> policy, size_t pages);

  void Serve(absl::Span<const TraceEvent> events);
  void Request(PageId page, Access access);
  void Delete(PageRange range);

  Policy& policy() const { return *policy_; }
  const Costs& costs() const { return costs_; }

 private:
  const std::unique_ptr<Policy> policy_;
  const size_t pages_;
  PageTable<bool> dirty_;
  std::vector<PageId> victims_;
  Costs costs_;
};

// A whole trace in memory, for α-MIN. Once it is complete, threads may share it.
//
// A deletion frees the place of a cached page, which is worth as much as a hit. So α-MIN stays
// optimal if it takes each deleted page for one more request, which costs nothing if it misses.
class RecordedTrace {
 public:
  void Append(absl::Span<const TraceEvent> events);
  size_t size() const { return pages_.size(); }

  // Runs α-MIN over the trace. `on_progress` gets the size of each batch of events that is done,
  // and those add up to size().
  Costs ReplayMin(const PolicyConfig& config, absl::FunctionRef<void(size_t)> on_progress) const;

 private:
  void AppendDeletion(PageRange range);

  std::vector<PageId> pages_;
  std::vector<TraceEvent::Kind> kinds_;
  // The pages requested and not deleted among the first `indexed_`. It is brought up to date
  // only at a deletion, so a trace without deletions does not pay for it.
  absl::btree_set<PageId> live_;
  size_t indexed_ = 0;
};

}  // namespace alphafs
