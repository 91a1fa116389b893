// The daemon's dealings with the kernel's page cache. The MountContext owns it. Thread-safe.
//
// Pages get dirty in the kernel through a shared mapping, and under kernel_cache=writeback through
// any write. The kernel writes them back by itself before fsync and close, but not before
// SEEK_DATA, stat, a rename or a change of the mtime, nor when the whole volume is to be flushed.
// So this class *tracks* the files that are open in a way that can dirty pages, and on demand
// *fetches* the dirty pages: it has the KernelFlusher make the kernel write them back.
#pragma once

#include <fuse_lowlevel.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "fs/core/types.h"
#include "fs/fuse/direct_writes.h"
#include "fs/fuse/kernel_flusher.h"
#include "fs/fuse/own_mounts.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class KernelPages {
 public:
  // What others may know of a tracked file.
  struct File {
    // The file is taken to have been written since it was last truncated or punched, whether or
    // not its pages have arrived.
    bool known_written = false;
    // The volume's used bytes after the last write-back that only stores to a mapping can explain.
    uint64_t used_bytes_after_store = 0;
    // A size that the file had at a time when none of its pages was dirty in the kernel.
    uint64_t settled_size = 0;
    std::shared_ptr<DirectWrites> direct_writes;  // Null unless the file's handles are direct.
  };

  KernelPages(fuse_session* session, KernelFlusher& flusher, OwnMounts& mounts)
      : session_(session), flusher_(flusher), mounts_(mounts) {}

  // For each handle through which pages can get dirty.
  void NoteOpened(const Stat& stat, bool direct);
  void NoteClosed(Ino ino);
  // Nothing unless the file is tracked.
  std::optional<File> Find(Ino ino) const;
  bool Tracks(Ino ino) const;
  bool TracksAny() const;

  // These four ignore a file that is not tracked.
  // `end` is the offset at which the written pages end, and `used_bytes` the volume's afterwards.
  void NoteWriteBack(Ino ino, uint64_t end, uint64_t used_bytes);
  void NoteTruncation(Ino ino, uint64_t size);
  void SetKnownWritten(Ino ino, bool known_written);
  void SetSettledSize(Ino ino, uint64_t size);

  // A file is *spoiled* if the kernel's cache has bytes that the daemon has refused to store. The
  // next open has to empty that cache; TakeSpoiled tells whether this one is it.
  void NoteSpoiled(Ino ino);
  bool TakeSpoiled(Ino ino);

  // These five fetch the pages of all files that are dirty now. `requester` is the thread whose
  // request is being served. They wait for other requests to be served, so the caller holds no
  // lock. They fail if the daemon cannot reach its own filesystem.
  //
  // Also waits for files whose write-back the kernel is blocking, so the kernel must have no
  // regular file locked for the request.
  absl::Status FetchForVolumeFlush(pid_t requester);
  // Does nothing unless the file is tracked. It does not wait for blocked write-backs, so it is for
  // a request for which the kernel has the file locked, or which needs no certainty.
  absl::Status FetchForFile(Ino ino, pid_t requester);
  // For a read or write, for which the kernel may have pages locked. Also fails if the fetch stalls
  // on those.
  absl::Status FetchUnlessStalled(pid_t requester);
  // As FetchForVolumeFlush, for the daemon's main thread. That thread serves no request, and so has
  // more ways to reach the filesystem.
  absl::Status FetchForShutdown();
  // As FetchForVolumeFlush, for SYNCFS: recent kernels only begin to write back pages before they
  // send that. The requester has the superblock locked, and `shares_lock` tells whether the lock
  // may be a shared one.
  absl::Status FetchForSyncfs(bool shares_lock);

  // When the kernel writes back a file's last page, it zeroes the *tail* of its copy: the part
  // beyond the end of the file. That wipes the bytes of an append under way. A writer therefore
  // reads zeroed_tails() before its write, and passes that count to TailZeroedSince afterwards.
  // Neither takes the lock unless the tail of some file was zeroed in between.
  uint64_t zeroed_tails() const { return zeroed_tails_; }
  // The offset at which the file's tail began, if it has been zeroed since the count was read.
  std::optional<uint64_t> TailZeroedSince(Ino ino, uint64_t count) const;
  // Puts bytes into the kernel's cache. The kernel must not have their page locked for the request
  // being served.
  void Store(Ino ino, uint64_t offset, absl::string_view bytes);

  // These make the kernel ask for the attributes again.
  void InvalidateAttributes(Ino ino);
  void InvalidateAttributesOfTrackedFiles();
  // A kernel that buffers writes does not count their blocks, and asks for the count only at close.
  // This makes it ask if `blocks` has changed since the last call.
  void AnnounceBlocks(Ino ino, uint64_t blocks);

 private:
  struct TrackedFile : File {
    int handles = 0;
    uint32_t generation = 0;
    // The kernel blocks a file's write-back while it truncates or syncs the file. Either may be
    // under way once the file has been truncated or has had pages written back.
    bool write_back_may_be_blocked = false;
    // The latest zeroed tail: where it began, and `zeroed_tails_` once that had counted it.
    uint64_t tail_offset = 0;
    uint64_t tail_number = 0;
    std::optional<uint64_t> announced_blocks;
  };

  std::vector<KernelFlusher::FileId> TrackedFiles() const;
  std::vector<KernelFlusher::FileId> FilesThatMayBeBlocked() const;
  absl::Status FetchOnBehalfOf(pid_t requester, const KernelFlusher::Job& job);
  absl::Status FetchThrough(const InsideFd& inside, const KernelFlusher::Job& job);

  fuse_session* const session_;
  KernelFlusher& flusher_;
  OwnMounts& mounts_;

  mutable Mutex mutex_;
  absl::flat_hash_map<Ino, TrackedFile> files_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<Ino> spoiled_ ABSL_GUARDED_BY(mutex_);
  std::atomic<uint64_t> zeroed_tails_ = 0;  // Of all files. Changed only under `mutex_`.
};

}  // namespace alphafs
