// Tells of written pages that the volume could not take.
//
// The kernel accepts stores to a shared mapping, and under kernel_cache=writeback all writes,
// before alphafs sees them. Should the volume be full when such a page arrives, the cache holds it
// in memory. The page is lost if that memory is used up, if the volume is closed first, or if the
// volume has failed. Thread-safe.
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

  // These two log the file's path, once, and take the namespace lock for that.
  void NoteHeld(Ino ino);
  void NoteLost(Ino ino, uint64_t bytes, const absl::Status& cause);

  // Why the file has lost pages, or OK.
  absl::Status Of(Ino ino);
  // For a file that a program has seen to: synced, emptied or opened to write again.
  void Forget(Ino ino);
  // For a file that is no longer in use. A loss stays known.
  void ForgetUnlessLost(Ino ino);
  bool empty();
  // Fails once after each loss to any file.
  absl::Status TakeUnreported();
  // Since the volume was opened.
  uint64_t lost_bytes() const { return lost_bytes_; }

 private:
  struct File {
    bool was_held = false;
    int loss = 0;  // An errno.
  };

  Names& names_;
  std::atomic<uint64_t> lost_bytes_ = 0;
  Mutex mutex_;
  absl::flat_hash_map<Ino, File> files_ ABSL_GUARDED_BY(mutex_);
  int unreported_ ABSL_GUARDED_BY(mutex_) = 0;  // An errno.
};

}  // namespace alphafs
