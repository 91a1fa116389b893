// OPTMark with learned priorities. Each page belongs to a class, by how much re-use it has shown
// and whether it is dirty. A ReuseModel learns what each class is worth at each age, and of the
// unmarked pages the one worth least goes first. That is the oldest where recency rules, a
// once-used page under a scan, and a young one in a loop that does not fit.
//
// Pages of one class and tick are worth the same, so they share a queue, and every operation takes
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

// A page read ahead is kept for half a cacheful of requests, and then is the first to go.
constexpr uint64_t kReadAheadTicks = ReuseModel::kTicksPerCache / 2;

// Without faults the clock stops after a cacheful, or a busy hot set would age all else away.
constexpr int kQuietTicks = ReuseModel::kTicksPerCache;

// A small cache ticks often, so appraisals also wait for this many steps of the clock.
constexpr uint64_t kStepsPerAppraisal = 64;

// What the history keeps of a page's last request.
struct Note {
  static constexpr int kTickBits = 27;
  static constexpr uint32_t kTickMask = (1U << kTickBits) - 1;

  uint32_t class_index : 32 - kTickBits;
  uint32_t tick : kTickBits;
};

// A return that the optimum would have had cached raises a page's level, and any other halves it.
uint8_t NextLevel(int level, bool in_l0) {
  return in_l0 ? std::max((level + 1) / 2, 1) : std::min(level + 1, PageClass::kLevels - 1);
}

class AdaptiveOrder {
 public:
  explicit AdaptiveOrder(const PolicyConfig& config) : capacity_(config.pages) {}

  void Load() {
    pages_.push_back({.class_index = kUnrequested});
    Enqueue(pages_.size() - 1, kUnrequested);
    quiet_ticks_ = 0;
    Step();
  }

  void Request(Slot slot, const Layers::Visit& visit, Access access) {
    const Page before = pages_[slot];
    PageClass next;
    if (visit.known) {
      const auto note = std::bit_cast<Note>(*visit.note);
      const PageClass last = PageClass::FromIndex(note.class_index);
      const uint64_t age = (model_.now() - note.tick) & Note::kTickMask;
      model_.Returned(last, age);
      next.level = age == 0 ? last.level : NextLevel(last.level, visit.in_l0);
    }
    if (access == Access::kWrite) {
      next.kind = PageClass::kWritten;
    } else if (IsDirty(before)) {
      next.kind = PageClass::kDirtyThenRead;
    }
    model_.Follow(next);
    *visit.note =
        std::bit_cast<uint32_t>(Note{static_cast<uint32_t>(next.index()),
                                     static_cast<uint32_t>(model_.now() & Note::kTickMask)});
    QueueOf(before).Remove(pages_, slot);
    Enqueue(slot, next.index());
    if (before.class_index != kUnrequested && Age(before) > 0) Step();
  }

  void Erase(Slot slot) {
    QueueOf(pages_[slot]).Remove(pages_, slot);
    if (slot + 1 != pages_.size()) {
      pages_[slot] = pages_.back();
      QueueOf(pages_[slot]).Mend(pages_, slot);
    }
    pages_.pop_back();
  }

  void UnmarkAll() {
    phase_start_ = ++time_;
    if (draining_marked_) draining_ = nullptr;
  }

  void Resize(size_t pages) { capacity_ = pages; }

  Slot Victim() {
    if (draining_ == nullptr || !HasVictim(*draining_)) {
      draining_marked_ = false;
      draining_ = Cheapest();
      if (draining_ == nullptr) {
        draining_marked_ = true;
        draining_ = Cheapest();
      }
    }
    const Slot victim = draining_->oldest();
    // These queues hold pages of many ages, so the choice does not hold for the next one.
    if (draining_ == &unrequested_ || Age(pages_[victim]) >= kHorizon) draining_ = nullptr;
    return victim;
  }

 private:
  static constexpr int kUnrequested = PageClass::kCount;

  struct Page {
    Links links;
    uint64_t time = 0;  // When it was last marked.
    uint64_t tick : 56 = 0;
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

  // Counts one more page as touched in this tick.
  void Step() {
    ++steps_;
    if ((steps_ - tick_start_) * ReuseModel::kTicksPerCache < capacity_) return;
    tick_start_ = steps_;
    if (quiet_ticks_ == kQuietTicks) return;
    ++quiet_ticks_;
    model_.Tick();
    for (int index = 0; index < PageClass::kCount; ++index) {
      expired_[index].Splice(pages_, CohortAt(0).queues[index]);
    }
    CohortAt(0).in_use = 0;
    draining_ = nullptr;
  }

  // Queues are in order of marking, so one with an unmarked page starts with one.
  bool HasVictim(const SlotList& queue) const {
    return queue.oldest() != kNoSlot &&
           (draining_marked_ || pages_[queue.oldest()].time < phase_start_);
  }

  // The queue to evict from, or null if none has a victim.
  SlotList* Cheapest() {
    SlotList* unrequested = HasVictim(unrequested_) ? &unrequested_ : nullptr;
    if (unrequested != nullptr && Age(pages_[unrequested->oldest()]) >= kReadAheadTicks) {
      return unrequested;
    }
    if (SlotList* queue = OldestExpired()) return queue;
    if (SlotList* queue = LeastWorth()) return queue;
    return unrequested;
  }

  SlotList* OldestExpired() {
    SlotList* oldest = nullptr;
    for (SlotList& queue : expired_) {
      if (!HasVictim(queue)) continue;
      if (oldest == nullptr || pages_[queue.oldest()].time < pages_[oldest->oldest()].time) {
        oldest = &queue;
      }
    }
    return oldest;
  }

  SlotList* LeastWorth() {
    if (steps_ >= next_appraisal_ && model_.now() != appraised_tick_) {
      model_.Appraise(capacity_);
      next_appraisal_ = steps_ + kStepsPerAppraisal;
      appraised_tick_ = model_.now();
    }
    SlotList* cheapest = nullptr;
    float least = std::numeric_limits<float>::infinity();
    for (int age = kHorizon - 1; age >= 0; --age) {
      Cohort& cohort = CohortAt(age);
      for (uint32_t left = cohort.in_use; left != 0; left &= left - 1) {
        const int index = std::countr_zero(left);
        SlotList& queue = cohort.queues[index];
        if (queue.oldest() == kNoSlot) {
          cohort.in_use &= ~(1U << index);
        } else if (model_.Worth(index, age) < least && HasVictim(queue)) {
          least = model_.Worth(index, age);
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

  SlotList* draining_ = nullptr;  // The last choice, which stands until the next tick.
  bool draining_marked_ = false;  // Whether it was made for lack of unmarked pages.

  uint64_t time_ = 0;
  uint64_t phase_start_ = 0;
  uint64_t steps_ = 0;
  uint64_t tick_start_ = 0;
  int quiet_ticks_ = 0;  // Since a page was last loaded.
  uint64_t next_appraisal_ = 0;
  uint64_t appraised_tick_ = 0;
};

}  // namespace

std::unique_ptr<Policy> MakeAdaptive(const PolicyConfig& config) {
  return std::make_unique<OptMark<AdaptiveOrder>>(config);
}

}  // namespace alphafs
