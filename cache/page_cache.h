// Serves the bytes of files from DRAM, and hands changed pages to the translation layer in bundles.
// The Filesystem owns one. Thread-safe, but the caller must not let a change to a file overlap any
// other call for that file, except Open, Stat, HasHeldPages, Flush and Sync.
//
// A *frame* is the memory of one page. To *log* a page is to hand it to the translation layer,
// whose next Sync makes it durable. frame_table.h defines the states that a dirty page is in until
// then.
//
// - Write pins the frames, reserves space on the volume and copies the bytes. A dirty page is
//   staged when it is evicted, and the Bundler's thread logs staged pages α at a time.
// - Sync stages the file's dirty pages. The calling thread logs them, as patches if little has
//   changed, and flushes the device.
// - Read pins the frames, and on a miss fills them in the calling thread; see loader.h.
//
// There are two main locks. The Bundler's orders what goes into the log, and is taken first. The
// FrameTable's guards the state of all frames and files, and is never held across I/O.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <functional>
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
class Housekeeper;
class ReadAhead;
struct CachedFile;

// What a write does with a page that the volume has no space for.
enum class WhenFull : bool {
  kStop,  // Ends the write before that page.
  kHold,  // Keeps the page in memory, within `max_held_bytes`, and logs it once there is space.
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
  // An open file. It must not outlive the cache.
  using File = std::unique_ptr<CachedFile, Closer>;
  // Receives the bytes of a read in their frames, uncopied. They are valid during the call only.
  using Sink = absl::FunctionRef<void(absl::Span<const iovec>)>;

  // Without `background` there are no threads, and so no `dirty_expire` and no read-ahead.
  PageCache(Ftl& ftl, const CacheConfig& config, bool background);
  // Dirty pages are lost unless FlushAll came first.
  ~PageCache();

  // The file's requests count for `tenant`, unless the file is open already or `tenant` is empty.
  absl::StatusOr<File> Open(Ino ino, absl::string_view tenant = "");
  // The size and the number of pages that the file will have once its dirty pages are logged.
  absl::StatusOr<FileRecord> Stat(Ino ino);

  // Calls `sink` once, unless the read fails. `sink` gets fewer bytes only at the end of the file.
  absl::Status Read(CachedFile& file, uint64_t offset, size_t bytes, Sink sink);
  // Returns how many bytes were accepted, or ENOSPC if none were. Space is reserved under `claim`,
  // which is raised to kOverwrite for a write within a page that is in the log already.
  absl::StatusOr<size_t> Write(CachedFile& file, uint64_t offset, absl::string_view bytes,
                               Claim claim = Claim::kNewData, WhenFull when_full = WhenFull::kStop);
  // What Write would reserve for this range.
  absl::StatusOr<SpaceNeeded> SpaceFor(CachedFile& file, uint64_t offset, uint64_t bytes);

  absl::Status Truncate(CachedFile& file, uint64_t size);
  // Makes the range a hole. Like the next two, this leaves the size as it is.
  absl::Status Punch(CachedFile& file, uint64_t offset, uint64_t bytes);
  absl::Status Preallocate(CachedFile& file, uint64_t offset, uint64_t bytes);
  // Zeroes a range that has been preallocated, and keeps its space.
  absl::Status Zero(CachedFile& file, uint64_t offset, uint64_t bytes);
  // The first offset from `offset` on that is data, or without `to_data` a hole. Nothing if
  // `offset` is not within the file, or if data is sought and none follows.
  absl::StatusOr<std::optional<uint64_t>> Seek(CachedFile& file, uint64_t offset, bool to_data);

  // These log the dirty pages of one file or of all. If the volume has no space for some of those
  // pages, they log the others and return ENOSPC.
  absl::Status Flush(Ino ino);
  absl::Status FlushAll();
  // Runs `work` while no page can become dirty.
  absl::Status WhileWritesWait(absl::FunctionRef<absl::Status()> work);
  // As Flush, and then makes the whole log durable, even if some of the pages could not be logged.
  absl::Status Sync(Ino ino);
  // As FlushAll, but logs the pages whole, and also those that earlier flushes left as patches.
  // That frees any space that compression saves.
  absl::Status PlaceAll();
  // PlaceAll, and then evicts every page.
  absl::Status FlushAndEvictAll();

  // Whether the file has held pages: dirty pages that wait for space on the volume.
  bool HasHeldPages(Ino ino);
  // The files that have held pages, each with the number of bytes in those pages.
  std::vector<std::pair<Ino, uint64_t>> HeldFiles();

  // Whether the file has dirty pages that the deadline `dirty_expire` will make durable.
  bool AwaitsDeadline(Ino ino);
  // `hook` is called just before that deadline syncs the log, and may add to it. The previous hook
  // gets no call after this returns.
  void SetDeadlineHook(std::function<void()> hook);

  // If the cache becomes smaller, this evicts the excess and frees its memory before it returns.
  void Reconfigure(const CacheConfig& config);
  // Null removes the observer. The previous observer gets no call after this returns.
  void SetObserver(RequestObserver* observer);
  CacheStats Stats();

 private:
  // Punch, or with `keep_space` Zero.
  absl::Status Erase(CachedFile& file, uint64_t offset, uint64_t bytes, bool keep_space);
  // Zeroes the bytes from `offset` up to `end`, which lie in one page, with an ordinary write.
  absl::Status ZeroWithinPage(CachedFile& file, uint64_t offset, uint64_t end);
  // Reads `file.logged` anew, after a change that went straight to the translation layer.
  absl::Status RefreshLoggedRecord(CachedFile& file);

  Ftl& ftl_;
  const uint32_t page_size_;
  SharedMutex writes_mutex_;  // Each write holds it shared.
  // Each part may use those above it from its own threads, so the order matters for destruction.
  const std::unique_ptr<FrameTable> table_;
  const std::unique_ptr<Bundler> bundler_;
  const std::unique_ptr<ReadAhead> read_ahead_;
  const std::unique_ptr<Housekeeper> housekeeper_;
};

}  // namespace alphafs
