// Files as bytes, served from DRAM under an α-paging policy and written to the log in bundles.
//
// Thread-safe, but the caller sees to it that a change to a file overlaps no other use of that file
// except Stat and Flush. No I/O happens under the cache's lock.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "cache/options.h"
#include "ftl/base/mutex.h"
#include "ftl/format/page_entry.h"

namespace alphafs {

class Bundler;
class FrameTable;
class Ftl;
class Loader;
class Worker;
struct CachedFile;
struct Frame;

// What a write does with a page that the volume has no space for.
enum class WhenFull : bool {
  kStop,
  kHold,  // Keeps it in memory, up to a bound, and logs it once there is space.
};

// What writing to a range would add to the space in use.
struct SpaceNeeded {
  uint64_t bytes = 0;
  bool for_new_data = false;  // Otherwise all of it is for overwrites.
};

class PageCache {
 public:
  struct Closer {
    PageCache* cache;
    void operator()(CachedFile* file) const;
  };
  using File = std::unique_ptr<CachedFile, Closer>;
  // Sees the bytes of a read where they lie. They are valid during the call only.
  using Sink = absl::FunctionRef<void(absl::Span<const iovec>)>;

  // Without `background` there are no threads, and so no deadline and no read-ahead.
  PageCache(Ftl& ftl, const CacheConfig& config, bool background);
  // Dirty pages are lost unless FlushAll came first.
  ~PageCache();

  // The file's requests count for `tenant`, unless it is open already or that is empty.
  absl::StatusOr<File> Open(Ino ino, absl::string_view tenant = "");
  // With the dirty pages.
  absl::StatusOr<FileRecord> Stat(Ino ino);

  // Calls `sink` once, unless it fails. There are fewer bytes only at the end of the file.
  absl::Status Read(CachedFile& file, uint64_t offset, size_t bytes, Sink sink);
  // Returns how many bytes were taken, and ENOSPC if none. A page that is overwritten has at least
  // the claim kOverwrite.
  absl::StatusOr<size_t> Write(CachedFile& file, uint64_t offset, absl::string_view bytes,
                               Claim claim = Claim::kNewData, WhenFull when_full = WhenFull::kStop);
  absl::StatusOr<SpaceNeeded> SpaceFor(CachedFile& file, uint64_t offset, uint64_t bytes);
  absl::Status Truncate(CachedFile& file, uint64_t size);
  // These three leave the size as it is.
  absl::Status Punch(CachedFile& file, uint64_t offset, uint64_t bytes);
  absl::Status Preallocate(CachedFile& file, uint64_t offset, uint64_t bytes);
  // For preallocated bytes, which stay so.
  absl::Status Zero(CachedFile& file, uint64_t offset, uint64_t bytes);
  // The first offset from `offset` on that is data, or a hole; nothing if the file ends before.
  absl::StatusOr<std::optional<uint64_t>> Seek(CachedFile& file, uint64_t offset, bool to_data);

  // These log dirty pages. They are durable after the translation layer's next Sync. They give
  // ENOSPC, after logging the rest, if some of the pages have to stay held.
  absl::Status Flush(Ino ino);
  absl::Status FlushAll();
  // As Flush, and then makes the whole log durable, even if some of the pages stay held.
  absl::Status Sync(Ino ino);
  // FlushAll, and then evicts everything.
  absl::Status Empty();
  // The files that have held pages, and how many bytes those hold.
  std::vector<std::pair<Ino, uint64_t>> HeldFiles();
  bool Holds(Ino ino);

  void Reconfigure(const CacheConfig& config);
  void SetObserver(RequestObserver* observer);
  CacheStats Stats();

 private:
  // Copies what there is space for into `frames`, and returns how much that was.
  size_t Fill(CachedFile& file, absl::Span<Frame* const> frames, uint64_t offset,
              absl::string_view bytes, Claim claim, WhenFull when_full);
  // Reserves space for as many held pages as now fit, and stages them. Returns whether any did.
  // The caller has the table's lock.
  bool StageHeldPages();
  // Logs all the held pages that there is space for.
  absl::Status LogHeldPages();
  // The error for a flush that has left pages held.
  static absl::Status StillHeld();
  // Ends a request for `frames`. It may let go of the lock.
  void Finish(absl::Span<Frame* const> frames);
  absl::Status Erase(CachedFile& file, uint64_t offset, uint64_t bytes, bool keep_space);
  absl::Status ZeroWithinPage(CachedFile& file, uint64_t offset, uint64_t end);
  absl::Status LogAppendedPages(CachedFile& file, uint64_t until);
  absl::Status Reload(CachedFile& file);
  // Evicts down to the limit, or everything, and then fits the memory to that.
  void Shrink(bool to_nothing);
  void FitMemory();
  void Tend();

  Ftl& ftl_;
  const uint32_t page_size_;
  const std::unique_ptr<FrameTable> table_;
  const std::unique_ptr<Bundler> bundler_;
  const std::unique_ptr<Loader> loader_;
  Clock::time_point next_tick_;  // Only Tend uses it.
  size_t last_limit_ = 0;        // The pager's, at the last request. Under the table's lock.
  std::unique_ptr<Worker> tender_;
};

}  // namespace alphafs
