// Hands staged pages to the translation layer, α at a time and sorted. Thread-safe.
#pragma once

#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "cache/frame_table.h"
#include "ftl/base/mutex.h"
#include "ftl/base/worker.h"
#include "ftl/ftl.h"

namespace alphafs {

class Bundler {
 public:
  Bundler(FrameTable& table, Ftl& ftl, bool background);

  // Held while a bundle is made. Whoever holds it knows that no page is on its way into the log.
  FairMutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }

  // To be called, with the table's lock, after a request that may have staged pages. Sees that full
  // bundles get written, and lets go of the lock to help once too many evicted pages wait.
  void KeepUp();

  // Logs the dirty pages of `range`. They are durable after the translation layer's next Sync.
  absl::Status Flush(PageRange range) ABSL_LOCKS_EXCLUDED(mutex_);
  // Logs the dirty pages of `range` and makes the whole log durable. The calling thread writes the
  // last bundle itself, so a small sync waits for no other thread to wake.
  absl::Status Sync(PageRange range) ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status FlushLocked(PageRange range) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Logs the files that have been dirty since before `time`, and all that is staged.
  absl::Status FlushOlderThan(Clock::time_point time) ABSL_LOCKS_EXCLUDED(mutex_);

  // Makes durable what is about to be older than `dirty_expire`. To be called every `period`.
  void EnforceDeadline(Clock::duration period);

 private:
  std::vector<PageId> StagedPages(PageId first, PageId end)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(table_.mutex);
  std::vector<PageId> StageRange(PageRange range);
  // Logs those of `pages` that are still staged, and starts the writeback of every bundle.
  absl::Status WriteAll(absl::Span<const PageId> pages) ABSL_LOCKS_EXCLUDED(mutex_);
  // Logs one bundle that starts with those of `pages` that are still staged, and takes them off.
  absl::Status WriteSome(absl::Span<const PageId>& pages) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns whether there was a full bundle and it was logged.
  bool WriteFullBundle() ABSL_LOCKS_EXCLUDED(mutex_);
  void FillUp(std::vector<Frame*>& frames) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_, table_.mutex);
  absl::Status Write(std::vector<Frame*>& frames)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_, table_.mutex);

  FrameTable& table_;
  Ftl& ftl_;
  FairMutex mutex_;
  Ino next_file_ ABSL_GUARDED_BY(mutex_){};
  // When the oldest change was made that has been logged and may not be durable.
  Clock::time_point oldest_logged_ ABSL_GUARDED_BY(table_.mutex) = Clock::time_point::max();
  std::unique_ptr<Worker> worker_;
};

}  // namespace alphafs
