#include "cache/housekeeper.h"

#include <algorithm>
#include <chrono>

#include "cache/held_pages.h"
#include "cache/share/green_limit.h"
#include "cache/share/quotas.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

// The least time between two runs, and the time between two tries for held pages.
constexpr std::chrono::milliseconds kHousekeepingPeriod{200};
constexpr std::chrono::seconds kPagerTickPeriod{1};
// Long enough for a green cache to shrink. Later ticks free no page, so they can be made up for.
constexpr int kTicksBeforeDozing = GreenLimit::kIdleTicks + 1;
// By then an idle tenant's quota has halved to nothing.
constexpr int kMaxTicksToMakeUp = 32 * Quotas::kHalfLifeTicks;

// The memory that is kept beyond the limit, for evicted pages that wait for their bundle.
constexpr size_t kSpareBundles = Bundler::kMaxBacklogBundles;
constexpr size_t kSpareBytes = 2 * kMiB;

}  // namespace

Housekeeper::Housekeeper(FrameTable& table, Bundler& bundler, Ftl& ftl, bool background)
    : table_(table),
      bundler_(bundler),
      ftl_(ftl),
      next_pager_tick_(Clock::now() + kPagerTickPeriod) {
  if (!background) return;
  timed_worker_ = std::make_unique<Worker>("cache", [this] { return RunTimedTasks(); });
  memory_worker_ = std::make_unique<Worker>("cache-memory", [this] {
    FitMemory();
    return kNever;
  });
}

// Clang cannot tell that `table` is `table_`.
void Housekeeper::NoteRequest(FrameTable& table) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if (!timed_worker_) return;
  if (ticks_before_dozing_ == 0) {
    CatchUp(table);
    timed_worker_->WakeWithin(kHousekeepingPeriod);
  }
  ticks_before_dozing_ = kTicksBeforeDozing;
}

void Housekeeper::CatchUp(FrameTable& table) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  ALPHAFS_CHECK(&table == &table_);
  if (timed_worker_ && ticks_before_dozing_ == 0) TickPagerIfDue();
}

void Housekeeper::NoteReconfigured() {
  if (!timed_worker_) return;
  MutexLock lock(table_.mutex);
  NoteRequest(table_);
  timed_worker_->Wake();  // The deadline may be nearer now.
}

void Housekeeper::TickPagerIfDue() {
  const Clock::time_point now = Clock::now();
  // A thread that was only held up makes up for nothing, as requests may have come meanwhile.
  const int max_ticks = ticks_before_dozing_ == 0 ? kMaxTicksToMakeUp : 1;
  for (int tick = 0; tick < max_ticks && next_pager_tick_ <= now; ++tick) {
    next_pager_tick_ += kPagerTickPeriod;
    const bool still_trimming = table_.TickPager();
    if (ticks_before_dozing_ > 0 && !still_trimming) --ticks_before_dozing_;
  }
  if (next_pager_tick_ <= now) next_pager_tick_ = now + kPagerTickPeriod;
}

Clock::time_point Housekeeper::RunTimedTasks() {
  {
    MutexLock lock(table_.mutex);
    TickPagerIfDue();
    StageHeldPages(table_, ftl_);
  }
  // The tick may have lowered the limit. Growth is left to the other thread, since only requests
  // use up memory, and two threads that grow the pool at once would each add a block.
  Evict(EvictUntil::kWithinLimit);
  ReleaseSurplusMemory();
  bundler_.EnforceDeadline();

  const Clock::time_point now = Clock::now();
  Clock::time_point next_tick = kNever;
  {
    MutexLock lock(table_.mutex);
    if (!table_.held().empty()) return now + kHousekeepingPeriod;
    if (ticks_before_dozing_ > 0) next_tick = next_pager_tick_;
  }
  // Unless the thread dozes, a write does not wake it.
  const Clock::time_point deadline = bundler_.NextDeadline(next_tick == kNever ? kNever : now);
  return std::min(next_tick, std::max(deadline, now + kHousekeepingPeriod));
}

void Housekeeper::RequestMemoryFit() {
  if (memory_worker_) memory_worker_->Wake();
}

void Housekeeper::FitMemory() {
  Evict(EvictUntil::kWithinLimit);
  GrowMemory();
  ReleaseSurplusMemory();
}

void Housekeeper::EvictAll() {
  Evict(EvictUntil::kEmpty);
  GrowMemory();
  ReleaseSurplusMemory();
}

// The lock is taken anew for each eviction, so that requests go on meanwhile. They may refill the
// cache, so the number of evictions is bounded by the number of frames.
void Housekeeper::Evict(EvictUntil target) {
  size_t evictions_left = SIZE_MAX;
  for (bool evicted = true; evicted && evictions_left > 0; --evictions_left) {
    MutexLock lock(table_.mutex);
    evictions_left = std::min(evictions_left, table_.resident_frames() + 1);
    evicted = table_.EvictOnce(target);
    bundler_.DispatchFullBundles(table_, lock);
  }
}

void Housekeeper::GrowMemory() {
  MutexLock lock(table_.mutex);
  while (table_.WantsMemory()) table_.AddMemory(lock);
}

void Housekeeper::ReleaseSurplusMemory() {
  MutexLock lock(table_.mutex);
  for (bool released = true; released;) {
    const size_t spare = kSpareBundles * table_.alpha() + kSpareBytes / table_.page_size();
    released = table_.ReleaseMemory(table_.limit() + spare, lock);
  }
}

}  // namespace alphafs
