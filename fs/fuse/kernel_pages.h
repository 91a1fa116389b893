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
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "absl/strings/string_view.h"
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
    bool may_be_held_back = false;  // It has been truncated, or has sent pages.
    // The volume's used bytes after the file last sent pages that can only be from a mapping.
    uint64_t used_after_store = 0;
    // Where the kernel last cut a page short at the end of the file, or 0. See TakeCutPage.
    uint64_t cut_at = 0;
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
  // For a flush of the volume. The request that asks for it has no regular file locked.
  absl::Status FetchAll(pid_t requester);
  // For a request that has the file locked, or needs no certainty.
  absl::Status Fetch(Ino ino, pid_t requester);
  // For a read or write, which can have pages locked. It also fails if the kernel stalls on those.
  absl::Status TryToFetchAll(pid_t requester);
  // For the daemon's main thread, which can search further than one that serves a request.
  absl::Status FetchAllToStop();

  // `end` is the offset at which the pages end.
  void NoteSentPages(Ino ino, uint64_t end, uint64_t used_bytes);
  // When the kernel writes back a file's last page, it zeroes its copy beyond the end of the file.
  // That wipes the bytes of an append under way. This returns where that end was, if such a page
  // has been sent since the last call.
  std::optional<uint64_t> TakeCutPage(Ino ino);
  // Puts bytes into the kernel's cache. The request being served must not have their page locked.
  void Store(Ino ino, uint64_t offset, absl::string_view bytes);
  void NoteTruncation(Ino ino, uint64_t size);
  void SetHasData(Ino ino, bool has_data);

  // These make the kernel ask for the attributes again.
  void InvalidateAttributes(Ino ino);
  void InvalidateAttributesOfAll();
  // A kernel that buffers writes does not count their blocks, and asks for the count only at close.
  // This makes it ask if there is news.
  void AnnounceBlocks(Ino ino, uint64_t blocks);

 private:
  std::vector<Ino> FilesThatMayBeHeldBack();
  absl::Status FetchFor(pid_t requester, const KernelFlusher::Job& job);
  absl::Status FetchThrough(const UniqueFd& inside, const KernelFlusher::Job& job);

  fuse_session* const session_;
  OwnMounts& mounts_;
  KernelFlusher flusher_;
  Mutex mutex_;
  absl::flat_hash_map<Ino, File> files_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
