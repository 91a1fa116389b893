// OPTMark with learned priorities. Each page belongs to a class, by how much re-use it has shown
// and whether it is dirty. A ReuseModel learns what each class is worth at each age, and of the
// unmarked pages the one worth least goes first. That is the oldest where recency rules, a
// once-used page under a scan, and a young one in a loop that does not fit.
//
// Age is counted in *ticks*. A *step* is the loading of a page, or the first re-use of a cached
// page in a tick, and a tick lasts k / kTicksPerCache steps. Pages of one class that were last
// requested in the same tick are worth the same, so they share a queue, and every operation takes
// constant time.
#include <bit>
#include <limits>

#include "cache/policy/chunked_vector.h"
#include "cache/policy/factories.h"
#include "cache/policy/optmark.h"
#include "cache/policy/reuse_model.h"
#include "cache/policy/slot_list.h"

namespace alphafs {
namespace {

constexpr int kHorizon = ReuseModel::kHorizon;

// A page that was read ahead and never requested is kept for k/2 steps, and is then evicted first.
constexpr uint64_t kReadAheadTicks = ReuseModel::kTicksPerCache / 2;

// The clock stops after this many ticks without a load. Otherwise requests for a few hot pages
// would age all other pages beyond the horizon.
constexpr int kMaxTicksWithoutLoad = ReuseModel::kTicksPerCache;

// The model's values are recomputed once a tick at most. A small cache ticks often, so this many
// steps have to pass as well.
constexpr uint64_t kMinStepsPerUpdate = 64;

// What the history keeps of a page's last request.
struct Note {
  static constexpr int kTickBits = 27;
  static constexpr uint32_t kTickMask = (1U << kTickBits) - 1;

  uint32_t class_index : 32 - kTickBits;
  uint32_t tick : kTickBits;
};

// A re-use that the optimum could have served from its cache raises a page's level, and any other
// halves it.
uint8_t NextLevel(int level, bool in_l0) {
  return in_l0 ? std::max((level + 1) / 2, 1) : std::min(level + 1, PageClass::kLevels - 1);
}

class AdaptiveOrder {
 public:
  explicit AdaptiveOrder(const PolicyConfig& config) : capacity_(config.pages) {}

  void Load() {
    pages_.push_back({.class_index = kUnrequested});
    Enqueue(pages_.size() - 1, kUnrequested);
    ticks_since_load_ = 0;
    CountStep();
  }

  void Request(Slot slot, const Layers::Visit& visit, Access access) {
    const Page before = pages_[slot];
    PageClass next;
    if (visit.known) {
      const auto note = std::bit_cast<Note>(*visit.note);
      const PageClass last = PageClass::FromIndex(note.class_index);
      const uint64_t age = (model_.now() - note.tick) & Note::kTickMask;
      model_.OnReuse(last, age);
      next.level = age == 0 ? last.level : NextLevel(last.level, visit.in_l0);
    }
    if (access == Access::kWrite) {
      next.kind = PageClass::kWritten;
    } else if (IsDirty(before)) {
      next.kind = PageClass::kDirtyThenRead;
    }
    model_.OnRequest(next);
    *visit.note =
        std::bit_cast<uint32_t>(Note{static_cast<uint32_t>(next.index()),
                                     static_cast<uint32_t>(model_.now() & Note::kTickMask)});
    QueueOf(before).Remove(pages_, slot);
    Enqueue(slot, next.index());
    if (before.class_index != kUnrequested && Age(before) > 0) CountStep();
  }

  void Erase(Slot slot) {
    QueueOf(pages_[slot]).Remove(pages_, slot);
    if (slot + 1 != pages_.size()) {
      pages_[slot] = pages_.back();
      QueueOf(pages_[slot]).Relink(pages_, slot);
    }
    pages_.pop_back();
  }

  void UnmarkAll() {
    phase_start_ = ++time_;
    if (evicting_marked_) victim_queue_ = nullptr;
  }

  void Resize(size_t pages) { capacity_ = pages; }

  Slot Victim() {
    if (victim_queue_ == nullptr || !HasVictim(*victim_queue_)) {
      evicting_marked_ = false;
      victim_queue_ = ChooseVictimQueue();
      if (victim_queue_ == nullptr) {
        evicting_marked_ = true;
        victim_queue_ = ChooseVictimQueue();
      }
    }
    const Slot victim = victim_queue_->oldest();
    // The unrequested and expired queues mix ages, so the next victim has to be chosen afresh.
    if (victim_queue_ == &unrequested_ || Age(pages_[victim]) >= kHorizon) victim_queue_ = nullptr;
    return victim;
  }

 private:
  // The class index of a page that has been loaded and not yet requested.
  static constexpr int kUnrequested = PageClass::kCount;

  struct Page {
    Links links;
    uint64_t time = 0;       // The value of `time_` when the page was last marked.
    uint64_t tick : 56 = 0;  // The tick in which that was.
    uint64_t class_index : 8 = 0;
  };

  // The cached pages that were last requested in one tick.
  struct Cohort {
    std::array<SlotList, PageClass::kCount> queues;
    uint32_t in_use = 0;  // Has a bit for every queue that is not empty, and maybe for others.
  };

  static bool IsDirty(const Page& page) {
    return page.class_index != kUnrequested &&
           PageClass::FromIndex(page.class_index).kind != PageClass::kClean;
  }

  uint64_t Age(const Page& page) const { return model_.now() - page.tick; }
  Cohort& CohortAt(uint64_t age) { return cohorts_[(model_.now() - age) % kHorizon]; }

  SlotList& QueueOf(const Page& page) {
    if (page.class_index == kUnrequested) return unrequested_;
    return Age(page) < kHorizon ? CohortAt(Age(page)).queues[page.class_index]
                                : expired_[page.class_index];
  }

  void Enqueue(Slot slot, int class_index) {
    Page& page = pages_[slot];
    page.time = ++time_;
    page.tick = model_.now();
    page.class_index = class_index;
    QueueOf(page).Append(pages_, slot);
    CohortAt(0).in_use |= (1U << class_index) & ~(1U << kUnrequested);
  }

  // Counts one step, and begins the next tick if this one is over.
  void CountStep() {
    ++steps_;
    if ((steps_ - tick_start_) * ReuseModel::kTicksPerCache < capacity_) return;
    tick_start_ = steps_;
    if (ticks_since_load_ == kMaxTicksWithoutLoad) return;
    ++ticks_since_load_;
    model_.Tick();
    for (int index = 0; index < PageClass::kCount; ++index) {
      expired_[index].Splice(pages_, CohortAt(0).queues[index]);
    }
    CohortAt(0).in_use = 0;
    victim_queue_ = nullptr;
  }

  // A queue is in order of marking, so if any of its pages is unmarked, the oldest is.
  bool HasVictim(const SlotList& queue) const {
    return queue.oldest() != kNoSlot &&
           (evicting_marked_ || pages_[queue.oldest()].time < phase_start_);
  }

  // The queue to evict from, or null if none has a victim.
  SlotList* ChooseVictimQueue() {
    SlotList* unrequested = HasVictim(unrequested_) ? &unrequested_ : nullptr;
    if (unrequested != nullptr && Age(pages_[unrequested->oldest()]) >= kReadAheadTicks) {
      return unrequested;
    }
    if (SlotList* queue = OldestExpiredQueue()) return queue;
    if (SlotList* queue = LowestWorthQueue()) return queue;
    return unrequested;
  }

  SlotList* OldestExpiredQueue() {
    SlotList* oldest = nullptr;
    for (SlotList& queue : expired_) {
      if (!HasVictim(queue)) continue;
      if (oldest == nullptr || pages_[queue.oldest()].time < pages_[oldest->oldest()].time) {
        oldest = &queue;
      }
    }
    return oldest;
  }

  SlotList* LowestWorthQueue() {
    if (steps_ >= next_update_step_ && model_.now() != last_update_tick_) {
      model_.UpdateWorth(capacity_);
      next_update_step_ = steps_ + kMinStepsPerUpdate;
      last_update_tick_ = model_.now();
    }
    SlotList* cheapest = nullptr;
    float min_worth = std::numeric_limits<float>::infinity();
    for (int age = kHorizon - 1; age >= 0; --age) {
      Cohort& cohort = CohortAt(age);
      for (uint32_t left = cohort.in_use; left != 0; left &= left - 1) {
        const int index = std::countr_zero(left);
        SlotList& queue = cohort.queues[index];
        if (queue.oldest() == kNoSlot) {
          cohort.in_use &= ~(1U << index);
        } else if (model_.Worth(index, age) < min_worth && HasVictim(queue)) {
          min_worth = model_.Worth(index, age);
          cheapest = &queue;
        }
      }
    }
    return cheapest;
  }

  size_t capacity_;
  ReuseModel model_;

  ChunkedVector<Page> pages_;
  std::array<Cohort, kHorizon> cohorts_;             // By tick modulo kHorizon.
  std::array<SlotList, PageClass::kCount> expired_;  // Pages older than the horizon.
  SlotList unrequested_;

  SlotList* victim_queue_ = nullptr;  // The queue last chosen, which is used until the next tick.
  bool evicting_marked_ = false;      // Whether it was chosen when every page was marked.

  uint64_t time_ = 0;         // Counts markings.
  uint64_t phase_start_ = 0;  // Pages with an earlier time are unmarked.
  uint64_t steps_ = 0;
  uint64_t tick_start_ = 0;  // In steps.
  int ticks_since_load_ = 0;
  uint64_t next_update_step_ = 0;  // In steps.
  uint64_t last_update_tick_ = 0;
};

}  // namespace

std::unique_ptr<Policy> MakeAdaptive(const PolicyConfig& config) {
  return std::make_unique<OptMark<AdaptiveOrder>>(config);
}

}  // namespace alphafs
