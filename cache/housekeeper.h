// The cache's upkeep between requests. The PageCache owns one. Thread-safe; call it without the
// table's lock, except where a method says otherwise.
//
// One thread runs on a timer: it tells the pager that time passes, retries held pages, frees memory
// and enforces `dirty_expire`. Another runs on demand and only fits the memory, so that a growing
// cache neither waits for a flush nor pays for a scan of the dirty files.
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

  // Evicts down to the pager's limit, and then grows or shrinks the frames' memory to suit it.
  void FitMemory();
  // Has a background thread run FitMemory, if there is one. The table's lock may be held.
  void RequestMemoryFit();
  // Evicts every page, and then fits the memory.
  void EvictAll();

 private:
  void RunPeriodicTasks();
  void Evict(EvictUntil target);
  void GrowMemory();
  void ReleaseSurplusMemory();

  FrameTable& table_;
  Bundler& bundler_;
  Ftl& ftl_;
  Clock::time_point next_pager_tick_;  // Only the periodic thread uses it.
  std::unique_ptr<Worker> periodic_worker_;
  std::unique_ptr<Worker> memory_worker_;
};

}  // namespace alphafs
