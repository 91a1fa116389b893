// Knows which files may have dirty pages in the kernel's cache, and fetches those pages.
//
// Pages get dirty there through a shared mapping, and under kernel_cache=writeback through any
// write. The kernel sends them by itself before fsync and close, but not before SEEK_DATA, stat, a
// rename or a change of the mtime, nor when the whole volume is to be flushed. Thread-safe.
#pragma once

#include <fuse_lowlevel.h>

#include <cstdint>
#include <memory>
#include <optional>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "fs/fuse/direct_writes.h"
#include "fs/fuse/kernel_flusher.h"
#include "fs/fuse/own_mounts.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class KernelPages {
 public:
  // What is known of a file whose pages can get dirty.
  struct File {
    int handles = 0;
    bool has_sent_pages = false;
    bool has_data = false;  // A write is known of, whether or not its pages have been sent.
    std::optional<uint64_t> announced_blocks;
    std::shared_ptr<DirectWrites> direct_writes;  // Null unless its handles are direct.
  };

  KernelPages(fuse_session* session, RequestLoop& loop, OwnMounts& mounts)
      : session_(session), mounts_(mounts), flusher_(loop) {}

  KernelFlusher& flusher() { return flusher_; }

  // For each handle through which pages can get dirty.
  void Opened(Ino ino, bool direct);
  void Closed(Ino ino);
  std::optional<File> Find(Ino ino);
  bool empty();

  // These fetch the pages that are dirty now, on behalf of the thread `requester`. They wait for
  // requests to be served, so the caller holds no lock. They fail if the filesystem cannot be
  // reached from the daemon.
  absl::Status FetchAll(pid_t requester);
  absl::Status Fetch(Ino ino, pid_t requester);
  // For the daemon's main thread, which can search further than one that serves a request.
  absl::Status FetchAllToStop();

  void NoteSentPages(Ino ino);
  void SetHasData(Ino ino, bool has_data);

  // These make the kernel ask for the attributes again.
  void InvalidateAttributes(Ino ino);
  void InvalidateAttributesOfAll();
  // A kernel that buffers writes does not count their blocks, and asks for the count only at close.
  // This makes it ask if there is news.
  void AnnounceBlocks(Ino ino, uint64_t blocks);

 private:
  absl::Status FetchThrough(const UniqueFd& inside, pid_t requester);

  fuse_session* const session_;
  OwnMounts& mounts_;
  KernelFlusher flusher_;
  Mutex mutex_;
  absl::flat_hash_map<Ino, File> files_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
