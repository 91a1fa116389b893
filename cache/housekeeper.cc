#include "cache/housekeeper.h"

#include <algorithm>
#include <chrono>

#include "cache/held_pages.h"

namespace alphafs {
namespace {

constexpr std::chrono::milliseconds kHousekeepingPeriod{200};
constexpr std::chrono::seconds kPagerTickPeriod{1};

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
  periodic_worker_ = std::make_unique<Worker>("cache", kHousekeepingPeriod, [this] {
    RunPeriodicTasks();
    return false;
  });
  memory_worker_ = std::make_unique<Worker>("cache-memory", std::chrono::hours(1), [this] {
    FitMemory();
    return false;
  });
}

void Housekeeper::RunPeriodicTasks() {
  if (Clock::now() >= next_pager_tick_) {
    // Half a period early, so that the tick falls on the run that is nearest to its time.
    next_pager_tick_ = Clock::now() + kPagerTickPeriod - kHousekeepingPeriod / 2;
    MutexLock lock(table_.mutex);
    table_.TickPager();
  }
  {
    MutexLock lock(table_.mutex);
    StageHeldPages(table_, ftl_);
  }
  // The tick may have lowered the limit. Growth is left to the other thread, since only requests
  // use up memory, and two threads that grow the pool at once would each add a block.
  Evict(EvictUntil::kWithinLimit);
  ReleaseSurplusMemory();
  bundler_.EnforceDeadline(kHousekeepingPeriod);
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
