// Which pages are in memory and in what state. It follows the pager's decisions, and does no I/O.
//
// A dirty page is *staged* once it is bound for the next bundles: because it was evicted, left
// behind by a stream or asked to be flushed. An evicted page stays readable until it is logged.
// A dirty page is *held* while the volume has no space for it, and cannot be staged until it has.
// The cache's other parts share the table, and use it under its lock.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "absl/container/btree_map.h"
#include "cache/frame_pool.h"
#include "cache/options.h"
#include "cache/streams.h"
#include "ftl/base/mutex.h"
#include "ftl/format/page_entry.h"

namespace alphafs {

// It exists while someone has it open or it has dirty pages.
struct CachedFile {
  Ino ino{};
  TenantId tenant{};
  uint32_t users = 0;
  bool loaded = false;
  uint64_t size = 0;
  FileRecord logged;  // What the translation layer has.
  uint64_t dirty_pages = 0;
  uint64_t unmapped_pages = 0;  // The dirty ones that the map has no entry for yet.
  Clock::time_point dirty_since;
  WriteStream write_stream;
  std::unique_ptr<ReadStreams> read_streams;
};

struct Frame {
  enum class Content : uint8_t { kNone, kLoading, kValid };

  PageId page;
  // Valid without the table's lock only while the frame is pinned or logging: it can be moved.
  char* data = nullptr;
  CachedFile* dirty_in = nullptr;  // Null while it is clean.
  uint32_t length = 0;             // Zeros follow.
  uint32_t charge = 0;             // What the logged version counts for.
  uint32_t reserved = 0;           // What this version may need beyond that.
  uint32_t pins = 0;
  Content content = Content::kNone;
  bool resident = false;  // The pager counts it as cached.
  bool mapped = false;
  bool held = false;
  bool logging = false;  // It is being copied into a bundle, and must not change.

  void Adopt(const std::optional<PageEntry>& entry, const Geometry& geometry) {
    mapped = entry.has_value();
    length = mapped ? entry->length : 0;
    charge = mapped ? entry->Charge(geometry) : 0;
  }
  // What has yet to be reserved if the page is to have `bytes` bytes.
  uint32_t Shortfall(uint32_t bytes, const Geometry& geometry) const {
    return std::max(geometry.Footprint(bytes), charge + reserved) - (charge + reserved);
  }
};

#define TABLE_LOCKED ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex)

class FrameTable {
 public:
  FrameTable(const CacheConfig& config, uint32_t page_size);

  Mutex mutex;
  // Notified when a frame has been loaded or logged.
  CondVar settled;
  FramePool pool ABSL_GUARDED_BY(mutex);
  RequestObserver* observer ABSL_GUARDED_BY(mutex) = nullptr;

  const CacheConfig& config() const TABLE_LOCKED { return config_; }
  size_t alpha() const TABLE_LOCKED { return config_.pager.cache.alpha; }
  Pager& pager() TABLE_LOCKED { return *pager_; }
  void Reconfigure(const CacheConfig& config) TABLE_LOCKED;
  CacheStats Stats() const TABLE_LOCKED;

  CachedFile& Retain(Ino ino) TABLE_LOCKED;
  void Release(CachedFile& file) TABLE_LOCKED;
  const CachedFile* FindFile(Ino ino) const TABLE_LOCKED;

  // Puts one request to the pager, and returns the page's frame pinned. It may have no content.
  Frame& Request(const CachedFile& file, PageIndex index, Access access) TABLE_LOCKED;
  // The same for a page that nobody has asked for; null if it is in memory already.
  Frame* Prefetch(const CachedFile& file, PageIndex index) TABLE_LOCKED;
  void Unpin(Frame& frame) TABLE_LOCKED;
  // Evicts once if the cache is over its limit, or with `to_nothing` if it holds anything.
  bool Shrink(bool to_nothing) TABLE_LOCKED;

  // The frames of `range`, once none of them is loading.
  std::vector<Frame*> SettledFrames(PageRange range) TABLE_LOCKED;
  // Forgets deleted pages, dirty or not, and returns the space that was reserved for them. None may
  // be in a bundle that is being made.
  uint64_t Drop(PageRange range) TABLE_LOCKED;

  // For a page whose space is reserved. One that was held is no longer.
  void MarkDirty(Frame& frame, CachedFile& file) TABLE_LOCKED;
  // For a page that there is no space for. Returns false, with nothing changed, at the bound.
  bool MarkHeld(Frame& frame, CachedFile& file) TABLE_LOCKED;
  const absl::btree_map<PageId, Frame*>& held() const TABLE_LOCKED { return held_; }
  bool Holds(Ino ino) const TABLE_LOCKED;
  void MarkLogged(Frame& frame, uint32_t charge) TABLE_LOCKED;
  void Stage(PageRange range) TABLE_LOCKED;
  // Stages the files that have been dirty since before `time`.
  void StageOlderThan(Clock::time_point time) TABLE_LOCKED;
  // When the oldest change that is still dirty was made, or before; the far future if none is.
  Clock::time_point OldestDirty() const TABLE_LOCKED;
  const absl::btree_map<PageId, Frame*>& staged() const TABLE_LOCKED { return staged_; }
  // The dirty pages, other than held ones, that take up memory beyond the cache's size.
  size_t evicted_dirty() const TABLE_LOCKED { return evicted_dirty_; }

 private:
  // The pool's Mover.
  bool Move(char* from, char* to);
  Frame& Admit(PageId page) TABLE_LOCKED;
  void EvictVictims() TABLE_LOCKED;
  void StageWithAppendsBefore(const Frame& frame) TABLE_LOCKED;
  // Counts a clean page as dirty, or takes a dirty one off its list. The caller puts it on one.
  void BeginRelisting(Frame& frame, CachedFile& file) TABLE_LOCKED;
  void Unlist(Frame& frame) TABLE_LOCKED;
  void MarkClean(Frame& frame) TABLE_LOCKED;
  void EraseIfUnused(Frame& frame) TABLE_LOCKED;
  void EraseIfUnused(CachedFile& file) TABLE_LOCKED;

  const uint32_t page_size_;
  CacheConfig config_;
  const std::unique_ptr<Pager> pager_;
  // Trees, since they list a file's pages in order and never stop to rehash.
  absl::btree_map<Ino, std::unique_ptr<CachedFile>> files_;
  absl::btree_map<PageId, std::unique_ptr<Frame>> frames_;
  absl::btree_map<PageId, Frame*> unstaged_;  // Every dirty frame is in one of these three.
  absl::btree_map<PageId, Frame*> staged_;
  absl::btree_map<PageId, Frame*> held_;
  absl::btree_map<const char*, Frame*> frames_by_address_;  // Empty unless the pool moves frames.
  std::vector<PageId> victims_;
  size_t evicted_dirty_ = 0;
  uint64_t readahead_pages_ = 0;
};

#undef TABLE_LOCKED

}  // namespace alphafs
