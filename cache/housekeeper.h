// The cache's upkeep between requests. The PageCache owns one. Thread-safe; call it without the
// table's lock, except where a method says otherwise.
//
// One thread keeps time: it tells the pager that time passes, retries held pages, frees memory and
// enforces `dirty_expire`. Soon after the last request it *dozes*, and wakes only for a deadline.
// Another runs on demand and only fits the memory, so that a growing cache neither waits for a
// flush nor pays for a scan of the dirty files.
#pragma once

#include <memory>

#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "ftl/base/mutex.h"
#include "ftl/base/worker.h"
#include "ftl/ftl.h"

namespace alphafs {

class Housekeeper {
 public:
  // Without `background` there are no threads.
  Housekeeper(FrameTable& table, Bundler& bundler, Ftl& ftl, bool background);

  // To be called before a request, and after one that may have dirtied pages. `table` is the one
  // that the constructor got, named again so that clang can check the caller's lock.
  void NoteRequest(FrameTable& table) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);
  // Tells the pager of the time that has passed while the thread dozed.
  void CatchUp(FrameTable& table) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);
  // To be called after a change of the configuration.
  void NoteReconfigured();

  // Evicts down to the pager's limit, and then grows or shrinks the frames' memory to suit it.
  void FitMemory();
  // Has a background thread run FitMemory, if there is one. The table's lock may be held.
  void RequestMemoryFit();
  // Evicts every page, and then fits the memory.
  void EvictAll();

 private:
  // Returns when to run again.
  Clock::time_point RunTimedTasks();
  void TickPagerIfDue() ABSL_EXCLUSIVE_LOCKS_REQUIRED(table_.mutex);
  void Evict(EvictUntil target);
  void GrowMemory();
  void ReleaseSurplusMemory();

  FrameTable& table_;
  Bundler& bundler_;
  Ftl& ftl_;
  Clock::time_point next_pager_tick_ ABSL_GUARDED_BY(table_.mutex);
  int ticks_before_dozing_ ABSL_GUARDED_BY(table_.mutex) = 0;  // 0 while it dozes.
  std::unique_ptr<Worker> timed_worker_;
  std::unique_ptr<Worker> memory_worker_;
};

}  // namespace alphafs
