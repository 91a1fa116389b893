// Logs staged pages: hands them to the translation layer in *bundles* of up to α pages, sorted by
// file and offset. A background thread logs full bundles, and a flush logs its pages in the calling
// thread, and offers a few of them as patches (see Ftl::TryPatch). The PageCache owns one.
//
// Thread-safe. Call it without the table's lock, except where a method requires that lock.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "cache/frame_table.h"
#include "ftl/base/mutex.h"
#include "ftl/base/worker.h"
#include "ftl/ftl.h"

namespace alphafs {

class Bundler {
 public:
  // How many bundles' worth of evicted pages may wait before requests have to help. That allows for
  // a bundle that is being logged, a full one that is next, and one that evictions are filling.
  static constexpr size_t kMaxBacklogBundles = 3;

  // Waits for the bundle that is being logged, and keeps other threads from logging pages for a
  // scope. That lets a truncation or the like go into the log without a page overtaking it.
  class ABSL_SCOPED_LOCKABLE Pause {
   public:
    explicit Pause(Bundler& bundler) ABSL_EXCLUSIVE_LOCK_FUNCTION(bundler.mutex_)
        : lock_(bundler.mutex_) {}
    ~Pause() ABSL_UNLOCK_FUNCTION() = default;

   private:
    FairLock lock_;
  };

  // Without `background` there is no thread, and requests log all full bundles.
  Bundler(FrameTable& table, Ftl& ftl, bool background);

  // To be called after anything that may have staged pages. Wakes the thread if a bundle is full,
  // and logs bundles itself while the backlog is too long, which throttles writers. `table` is the
  // one that the constructor got, named again so that clang can check the caller's lock.
  void DispatchFullBundles(FrameTable& table, MutexLock& lock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex) ABSL_LOCKS_EXCLUDED(mutex_);

  // These log the dirty pages of `range` or of all files, except for held pages. The pages are
  // durable after the translation layer's next Sync.
  absl::Status Flush(PageRange range) ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status FlushAll() ABSL_LOCKS_EXCLUDED(mutex_);
  // As FlushAll, but logs no patch, and then has the patched pages placed.
  absl::Status PlaceAll() ABSL_LOCKS_EXCLUDED(mutex_);
  // As Flush, and then makes the whole log durable, even if the flush failed. The calling thread
  // writes the last bundle to the device itself, so a small sync waits for no other thread to wake.
  absl::Status Sync(PageRange range) ABSL_LOCKS_EXCLUDED(mutex_);

  // Flush, for a caller that holds a Pause.
  absl::Status FlushWhilePaused(PageRange range) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // The same for the pages between the file's logged size and the byte `end`. Raising the logged
  // size past those pages without them would let a crash leave zeros in their place.
  absl::Status FlushAppendsWhilePaused(const CachedFile& file, uint64_t end)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // Makes the changes durable that are about to be older than `dirty_expire`.
  void EnforceDeadline() ABSL_LOCKS_EXCLUDED(mutex_);
  // When that next has work, if no page becomes dirty before `next_write`.
  Clock::time_point NextDeadline(Clock::time_point next_write) const;
  // As PageCache::SetDeadlineHook.
  void SetDeadlineHook(std::function<void()> hook) ABSL_LOCKS_EXCLUDED(hook_mutex_);

 private:
  enum class Form : bool { kWhole, kPatches };
  // The form to try first for a flush of so many pages.
  Form FormFor(size_t pages) const;

  // Stages `range`, and returns the staged pages of its file up to the range's end.
  std::vector<PageId> StageForFlush(PageRange range);
  std::vector<PageId> ListStagedPages(PageId first, PageId end)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(table_.mutex);
  // Stages the files that have been dirty since before `time`, and returns every staged page.
  std::vector<PageId> StageOlderThan(Clock::time_point time);

  // Logs those of `pages` that are still staged, and starts the writeback of each bundle.
  absl::Status LogPages(absl::Span<const PageId> pages, Form form) ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status LogPages(absl::Span<const PageId> pages) ABSL_LOCKS_EXCLUDED(mutex_) {
    return LogPages(pages, FormFor(pages.size()));
  }
  // Logs at most one bundle: the first of `pages` that are still staged, and other staged pages if
  // there is room. Removes the pages that it has dealt with from the front of `pages`.
  absl::Status LogNextBundle(absl::Span<const PageId>& pages, Form form)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns whether α pages were staged, and have been logged.
  bool LogFullBundle() ABSL_LOCKS_EXCLUDED(mutex_);

  // Adds staged frames to `frames` and marks them as logging, until there are α or none is left.
  void AddStagedFrames(std::vector<Frame*>& frames)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_, table_.mutex);
  // Logs `frames`, which are marked as logging, as one bundle. On success they are clean, and the
  // evicted ones have been destroyed. On failure they stay staged and readable. Returns false, with
  // nothing changed, if the translation layer declines patches.
  absl::StatusOr<bool> LogFrames(std::vector<Frame*>& frames, Form form, MutexLock& lock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_, table_.mutex);

  FrameTable& table_;
  Ftl& ftl_;
  // Held while a bundle is logged, and by a Pause. Taken before the table's lock.
  FairMutex mutex_;
  Ino next_file_ ABSL_GUARDED_BY(mutex_){};  // Where AddStagedFrames resumes.
  // The time of the oldest change that has been logged and may not be durable yet.
  Clock::time_point oldest_unsynced_ ABSL_GUARDED_BY(table_.mutex) = Clock::time_point::max();
  Mutex hook_mutex_;  // Held while the hook runs, with no other lock.
  std::function<void()> deadline_hook_ ABSL_GUARDED_BY(hook_mutex_);
  std::unique_ptr<Worker> worker_;
};

}  // namespace alphafs
