// Fetches pages before they are asked for, in background threads: ahead of sequential readers, and
// around the misses of scattered ones while the cache has room to spare. The PageCache owns one.
// Thread-safe.
#pragma once

#include <cstddef>
#include <deque>
#include <memory>
#include <vector>

#include "cache/frame_table.h"
#include "ftl/base/mutex.h"
#include "ftl/base/worker.h"
#include "ftl/ftl.h"

namespace alphafs {

class ReadAhead {
 public:
  // Without `background` there are no threads, and nothing is read ahead.
  ReadAhead(FrameTable& table, Ftl& ftl, bool background);

  // Takes note of a read, and queues the pages that are likely to follow. `table` is the one that
  // the constructor got, named again so that clang can check the caller's lock.
  void OnRead(FrameTable& table, CachedFile& file, PageSpan read)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);
  // Queues the rest of the *cluster*, the aligned 128 KiB around `missed`, if readers keep coming
  // back to it and one request can fetch it. Releases the lock, so the caller has to keep writers
  // out of the file.
  void OnMiss(FrameTable& table, const CachedFile& file, PageIndex missed, MutexLock& lock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);

 private:
  // Frames of one file that one thread fetches together. They are pinned and marked as loading.
  using Job = std::vector<Frame*>;

  // Adds the page to `job`, unless it has a frame already.
  static void Add(FrameTable& table, const CachedFile& file, PageIndex index, Job& job)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);
  // The pages of `cluster` that lie near `missed` in the log.
  std::vector<PageIndex> NeighboursInLog(PageRange cluster, PageIndex missed);
  bool QueueHasRoom(FrameTable& table) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);
  void Enqueue(Job job);
  // Returns false if the queue was empty.
  bool RunNextJob();

  FrameTable& table_;
  Ftl& ftl_;
  Mutex mutex_;  // May be taken under the table's lock.
  std::deque<Job> jobs_ ABSL_GUARDED_BY(mutex_);
  size_t next_worker_ ABSL_GUARDED_BY(mutex_) = 0;
  std::vector<std::unique_ptr<Worker>> workers_;  // Does not change after construction.
};

}  // namespace alphafs
