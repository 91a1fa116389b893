// Knows which files may have dirty pages in the kernel's cache, and gets the kernel to write them.
//
// The kernel does that by itself before fsync and close, but not before SEEK_DATA, a rename or a
// change of the mtime, nor when the whole volume is to be flushed. Thread-safe.
#pragma once

#include <fuse_lowlevel.h>

#include <cstdint>
#include <optional>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "fs/fuse/request_loop.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class KernelPages {
 public:
  KernelPages(fuse_session* session, RequestLoop& loop) : session_(session), loop_(loop) {}

  // For each handle through which pages can get dirty.
  void Opened(Ino ino);
  void Closed(Ino ino);
  bool empty();

  // These wait for write requests to be served, so the caller holds no lock.
  void Push(Ino ino);
  // Fails, once, for each open file whose pages have been refused.
  absl::Status PushAll();

  // The kernel drops a page whose write is refused, and tells at most the file's own fsync or
  // close. The refusal is kept until a program has seen to the file: synced it, emptied it or
  // opened it to write again.
  void Refused(Ino ino, const absl::Status& cause);
  absl::Status RefusalOf(Ino ino);
  void ForgetRefusal(Ino ino);

  // For a change to the attributes that the kernel did not ask for.
  void InvalidateAttributes(Ino ino);
  // A kernel that buffers writes does not count their blocks, and asks for the count only at close.
  // This makes it ask if there is news.
  void AnnounceBlocks(Ino ino, uint64_t blocks);

 private:
  struct Writable {
    int handles = 0;
    std::optional<uint64_t> announced_blocks;
    absl::Status unreported;  // A refusal that PushAll has yet to tell of.
  };

  fuse_session* const session_;
  RequestLoop& loop_;
  Mutex mutex_;
  absl::flat_hash_map<Ino, Writable> files_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<Ino, absl::Status> refusals_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
