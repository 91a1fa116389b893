// Remembers and reports written pages that the volume could not take. The Filesystem owns it.
// Thread-safe.
//
// The kernel accepts stores to a shared mapping, and under kernel_cache=writeback all writes,
// before alphafs sees them. Should the volume be full when such a page arrives, the cache *holds*
// the page in memory. The page is *lost* if that memory is used up, if the volume is closed first,
// or if the volume has failed.
#pragma once

#include <atomic>
#include <cstdint>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class Names;

class Losses {
 public:
  explicit Losses(Names& names) : names_(names) {}

  // These two name the file in the daemon's log, once. They take the namespace lock to find its
  // path.
  void NoteHeld(Ino ino);
  void NoteLost(Ino ino, uint64_t bytes, const absl::Status& cause);

  // Why the file has lost pages, or OK.
  absl::Status StatusOf(Ino ino);
  // For a file that a program has dealt with, by syncing it, emptying it or opening it to write.
  void Forget(Ino ino);
  // For a file that is no longer in use. If it has lost pages, StatusOf goes on saying so.
  void ForgetUnlessLost(Ino ino);
  bool empty();

  // For a flush of the whole volume. Fails if any file has lost pages since the last call, even a
  // file that has been forgotten since.
  absl::Status TakeUnreported();
  // Since the volume was opened.
  uint64_t lost_bytes() const { return lost_bytes_; }

 private:
  struct File {
    bool was_held = false;
    int loss_errno = 0;  // 0 unless pages were lost.
  };

  Names& names_;
  std::atomic<uint64_t> lost_bytes_ = 0;
  Mutex mutex_;
  absl::flat_hash_map<Ino, File> files_ ABSL_GUARDED_BY(mutex_);
  int unreported_errno_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace alphafs
