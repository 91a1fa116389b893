// Counts, as requests arrive, the evictions that the clairvoyant α-MIN would have made. This is the
// layer structure of Kovács, Meyer, Moruz and Negoescu. An OPTMark policy, the Pager or a
// simulation owns it. Not thread-safe.
//
// The layers L1 … Ls, s ≤ k, hold the pages that an optimal cache may hold now, and L0 all others.
// A request for a page of Li merges Li into the layer before it. One for a page of L0, when s = k,
// costs the optimum an eviction and merges the last α + 1 layers. Either way the page then becomes
// a new last layer.
//
// So each layer is an interval of the order of last requests, and is stored as the time at which
// that interval starts. To merge two layers is to erase one number.
//
// The *history* has a record for each page that has been requested. Once it is over its limit, a
// cursor, the *hand*, sweeps it from the oldest page on and forgets pages.
#pragma once

#include <cstddef>
#include <cstdint>

#include "absl/container/btree_set.h"
#include "cache/policy/page_table.h"
#include "cache/policy/policy.h"
#include "cache/policy/slot_list.h"

namespace alphafs {

class Layers {
 public:
  // What was known about a page when it was requested.
  struct Visit {
    bool in_l0;      // The page was in L0, so every optimal algorithm faults.
    bool new_phase;  // The optimum evicts, which begins a new phase.
    bool revealed;   // The page has been requested since the optimum last evicted.
    bool known;      // The page is in the history.
    // A word for the caller's use, which is kept with the page's record and is 0 at first. The
    // pointer is valid until the next call.
    uint32_t* note;
  };

  explicit Layers(const PolicyConfig& config);

  Visit Request(PageId page);

  // These three are as in Policy.
  void Forget(PageRange range);
  void Resize(size_t pages, size_t alpha);
  bool Trim();

  Optimum optimum() const { return optimum_; }

  // How many pages are remembered.
  size_t size() const { return history_.size(); }

 private:
  struct Page {
    uint64_t time = 0;  // Of the last request.
    Links links;
    uint32_t note = 0;
  };

  bool InL0(Slot slot) const { return starts_.empty() || history_[slot].time < *starts_.begin(); }
  bool HandIsLastOfLayer();
  bool MergeLayerOf(Slot slot);
  void Unlink(Slot slot);
  void Drop(Slot slot);
  void DropAndPrefetchNext(Slot slot);
  void TrimSteps(int steps);
  void SweepOnePage();

  const uint64_t history_factor_;
  size_t pages_;
  size_t alpha_;
  size_t history_limit_;

  PageTable<Page> history_;
  SlotList by_time_;
  absl::btree_set<uint64_t> starts_;  // The times at which L1 … Ls start.
  uint64_t now_ = 0;                  // Counts requests.
  uint64_t phase_start_ = 0;
  Optimum optimum_;

  Slot hand_ = kNoSlot;          // The next page to consider forgetting.
  uint64_t hand_layer_end_ = 0;  // No layer starts after the hand and before this.
  size_t swept_ = 0;             // Pages forgotten since the hand last started from the oldest.
};

}  // namespace alphafs
