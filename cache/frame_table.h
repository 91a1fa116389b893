// Which pages are in memory, and in what state. The table asks the Pager what to evict, and does no
// I/O. The PageCache owns one and shares it with its other parts, which all use it under `mutex`.
//
// A dirty page is in one of three states:
//
//   unstaged  It stays in memory and absorbs further writes.
//   staged    It is to be logged with the next bundles, because it was evicted, a sequential writer
//             has moved past it, or a flush asked for it.
//   held      The volume has no space for it, and it cannot be staged until space is reserved.
//
// An evicted dirty page no longer counts towards the cache's size, but keeps its frame and stays
// readable until it is logged. A *pinned* frame is in use by a request, and is neither freed nor
// moved even if its page is evicted.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "absl/container/btree_map.h"
#include "cache/frame.h"
#include "cache/frame_pool.h"
#include "cache/options.h"
#include "ftl/base/mutex.h"

namespace alphafs {

enum class EvictUntil : bool { kWithinLimit, kEmpty };

#define TABLE_LOCKED ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex)

class FrameTable {
 public:
  using FramesByPage = absl::btree_map<PageId, Frame*>;

  FrameTable(const CacheConfig& config, uint32_t page_size);

  // Guards the table, and every Frame and CachedFile in it. A function that takes the MutexLock may
  // release it for a while, and no other does.
  Mutex mutex;

  uint32_t page_size() const { return page_size_; }
  const CacheConfig& config() const TABLE_LOCKED { return config_; }
  // α: the number of pages in a full bundle.
  size_t alpha() const TABLE_LOCKED { return config_.pager.cache.alpha; }
  // Evicts nothing, so the cache can be over its limit afterwards.
  void Reconfigure(const CacheConfig& config) TABLE_LOCKED;
  void SetObserver(RequestObserver* observer) TABLE_LOCKED { observer_ = observer; }
  CacheStats Stats() const TABLE_LOCKED;

  // Files.

  // The file is given to `tenant` unless it is open already or `tenant` is empty.
  CachedFile& OpenFile(Ino ino, absl::string_view tenant = "") TABLE_LOCKED;
  void CloseFile(CachedFile& file) TABLE_LOCKED;
  // Null unless the file is in the table and loaded.
  const CachedFile* FindFile(Ino ino) const TABLE_LOCKED;

  // Frames.

  // Puts one request to the pager, evicts the pages that the pager names, and returns the page's
  // frame pinned. The frame may have no content yet.
  Frame& Request(const CachedFile& file, PageIndex index, Access access) TABLE_LOCKED;
  // The same for a page that is read ahead. Null, with nothing done, if the page has a frame.
  Frame* Prefetch(const CachedFile& file, PageIndex index) TABLE_LOCKED;
  size_t frame_count() const TABLE_LOCKED { return frames_.size(); }
  size_t CountFrames(PageRange range) const TABLE_LOCKED;
  // May destroy `frame`.
  void Unpin(Frame& frame) TABLE_LOCKED;
  // Waits until some frame has finished loading or logging. The wait can end early.
  void WaitForIo(MutexLock& lock) TABLE_LOCKED { io_done_.Wait(lock); }
  void NotifyIoDone() { io_done_.NotifyAll(); }
  // Waits until no frame of `range` is loading, and returns them all. They are not pinned.
  std::vector<Frame*> FramesAfterLoading(PageRange range, MutexLock& lock) TABLE_LOCKED;
  // Forgets deleted pages, dirty or not, and returns the space that was reserved for them. No
  // request may be using them, and the Bundler must be paused.
  uint64_t Drop(PageRange range, MutexLock& lock) TABLE_LOCKED;

  // Dirty pages.

  // For a page whose space has been reserved. A held page stops being held.
  void MarkDirty(Frame& frame, CachedFile& file) TABLE_LOCKED;
  // For a page that there is no space for. Returns false, with nothing changed, if that would
  // exceed `max_held_bytes`.
  bool MarkHeld(Frame& frame, CachedFile& file) TABLE_LOCKED;
  // Makes a page clean that now takes `charge` bytes in the log. May destroy `frame`.
  void MarkLogged(Frame& frame, uint32_t charge) TABLE_LOCKED;
  // Whether the file has dirty pages that the deadline `dirty_expire` will make durable.
  bool AwaitsDeadline(Ino ino) const TABLE_LOCKED;
  // Stages the unstaged pages of `range`, and the appended pages that lead up to them.
  void Stage(PageRange range) TABLE_LOCKED;
  // Stages all unstaged pages of the files that have been dirty since before `time`.
  void StageOlderThan(Clock::time_point time) TABLE_LOCKED;
  // The earliest `dirty_since` of any dirty file, or the far future if there is none.
  Clock::time_point OldestDirtyTime() const TABLE_LOCKED;
  const FramesByPage& staged() const TABLE_LOCKED { return staged_; }
  const FramesByPage& held() const TABLE_LOCKED { return held_; }
  bool HasHeldPages(Ino ino) const TABLE_LOCKED;
  // How often any page has become held. It rises under the lock, and may be read without.
  uint64_t hold_count() const { return hold_count_; }
  // The dirty pages that are not held.
  size_t accepted_pages() const TABLE_LOCKED { return unstaged_.size() + staged_.size(); }
  // The evicted pages that wait to be logged, without the held ones.
  size_t evicted_dirty_pages() const TABLE_LOCKED { return evicted_dirty_pages_; }

  // The cache's size and memory.

  // How many pages may be cached now. Under `green`, requests and ticks change this.
  size_t limit() const TABLE_LOCKED { return pager_->limit(); }
  bool LimitFellSinceLastCall() TABLE_LOCKED;
  bool TickPager() TABLE_LOCKED { return pager_->Tick(); }
  // Evicts one batch of pages unless `target` has been reached, and returns whether it did.
  bool EvictOnce(EvictUntil target) TABLE_LOCKED;
  // The frames that take up memory, whether in use or kept ready.
  size_t resident_frames() const TABLE_LOCKED { return pool_.resident_frames(); }
  // Whether few frames are ready and the limit has room for more.
  bool WantsMemory() const TABLE_LOCKED { return pool_.WantsBlock(limit()); }
  // Makes one more block of frames ready.
  void AddMemory(MutexLock& lock) TABLE_LOCKED;
  // Gives the kernel a bounded part of the unused memory beyond `keep` resident frames. Returns
  // whether there was any to give.
  bool ReleaseMemory(size_t keep, MutexLock& lock) TABLE_LOCKED;

 private:
  // Evicts `victims_`, and returns the pinned frame of `page`, which the pager has just cached.
  Frame& Admit(PageId page) TABLE_LOCKED;
  void EvictVictims() TABLE_LOCKED;
  void StageWithEarlierAppends(const Frame& frame) TABLE_LOCKED;
  // Leaves the page dirty and on none of the three lists. The caller then puts it on one.
  void MakeDirtyUnlisted(Frame& frame, CachedFile& file) TABLE_LOCKED;
  void RemoveFromDirtyList(Frame& frame) TABLE_LOCKED;
  void MarkClean(Frame& frame) TABLE_LOCKED;
  void EraseIfUnused(Frame& frame) TABLE_LOCKED;
  void EraseIfUnused(CachedFile& file) TABLE_LOCKED;

  const uint32_t page_size_;
  CondVar io_done_;
  CacheConfig config_ ABSL_GUARDED_BY(mutex);
  RequestObserver* observer_ ABSL_GUARDED_BY(mutex) = nullptr;
  FramePool pool_ ABSL_GUARDED_BY(mutex);
  const std::unique_ptr<Pager> pager_ ABSL_PT_GUARDED_BY(mutex);
  // These are trees, since a tree lists a file's pages in order and never stops to rehash.
  absl::btree_map<Ino, std::unique_ptr<CachedFile>> files_ ABSL_GUARDED_BY(mutex);
  absl::btree_map<PageId, std::unique_ptr<Frame>> frames_ ABSL_GUARDED_BY(mutex);
  // Every dirty frame is on exactly one of these three lists.
  FramesByPage unstaged_ ABSL_GUARDED_BY(mutex);
  FramesByPage staged_ ABSL_GUARDED_BY(mutex);
  FramesByPage held_ ABSL_GUARDED_BY(mutex);
  std::atomic<uint64_t> hold_count_ = 0;
  std::vector<PageId> victims_ ABSL_GUARDED_BY(mutex);  // Scratch for the pager's answers.
  size_t evicted_dirty_pages_ ABSL_GUARDED_BY(mutex) = 0;
  size_t last_seen_limit_ ABSL_GUARDED_BY(mutex) = 0;
  uint64_t readahead_pages_ ABSL_GUARDED_BY(mutex) = 0;
};

#undef TABLE_LOCKED

}  // namespace alphafs
