// Stops writers before the kernel has accepted more from them than the volume can take.
//
// A write that reaches the daemon is simply refused. Two kinds reach it only after they have been
// acknowledged, and each is stopped at a request that the kernel sends first:
//
// - A store to a mapping is preceded by a READ of the page. Failing that gives SIGBUS, as on ext4.
// - Under kernel_cache=writeback, write(2) is preceded by a GETATTR unless the attributes are
//   cached. Failing that gives ENOSPC. So near the end of the space they are not cached.
//
// What was let through counts as *promised* until the kernel's pages are next fetched. They are
// fetched when a request would not fit beside the promises. Thread-safe.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "fs/core/filesystem.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/kernel_pages.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/requester.h"

namespace alphafs {

class SpaceGate {
 public:
  // How to make a write, and how much of it.
  struct Permit {
    Claim claim = Claim::kNewData;
    uint64_t bytes = 0;
  };

  SpaceGate(Filesystem& filesystem, Handles& handles, KernelPages& kernel_pages, RequestLoop& loop,
            bool writeback);

  // The next four may wait for other requests to be served, so the caller holds no lock.
  // Before a write that the daemon can refuse by itself.
  Permit PrepareWrite(const Handle& handle, uint64_t offset, uint64_t bytes, pid_t requester);
  void PrepareAllocation(uint64_t bytes, pid_t requester);
  // For a READ that fills the kernel's cache.
  absl::Status AdmitRead(const Handle& handle, uint64_t offset, uint64_t bytes, pid_t requester);
  // For the GETATTR before a write that the kernel is going to buffer.
  absl::Status AdmitBufferedWrite(const Handle& handle, const Errand& write, pid_t requester);

  // Whether each buffered write has to be admitted, once `coming_bytes` more are in use. It has the
  // kernel drop its cached attributes when that becomes true.
  bool WatchesWrites(uint64_t coming_bytes = 0);

  // The kernel tells of a last close only after close(2) has returned. This waits for such news.
  void AwaitDeletions();

 private:
  struct Need {
    uint64_t bytes = 0;
    Claim claim = Claim::kNewData;
  };
  struct Verdict {
    Need need;
    bool fits = false;
  };
  struct LongWrite {
    uint64_t bytes = 0;
    std::string call;  // See Errand.
  };

  uint64_t promised() const;
  uint64_t SizeOf(Ino ino);
  bool Fits(Need need, uint64_t beside) const;
  Need Measure(const Handle& handle, uint64_t offset, uint64_t bytes, Claim claim);
  bool IsJournal(const Handle& handle, uint64_t end);
  bool IsLikelyStore(Ino ino, Need need, uint64_t bytes, pid_t requester);
  // Makes the promise unless others have taken the room meanwhile.
  bool TryPromise(Need need, uint64_t bytes, pid_t writer, const Errand& write);
  // Turns the long write of `writer` into an ordinary promise.
  void EndLongWrite(pid_t writer);
  // Ends the long writes whose threads have moved on. It gives them time to, up to `until`.
  void EndFinishedWrites(Clock::time_point until);
  void Fetch(pid_t requester);
  // Does all that could make the need fit. Each step can change it, so it is measured again.
  Verdict MakeRoom(absl::FunctionRef<Need()> measure, pid_t requester);
  // The last of those steps, which needs nothing from the kernel.
  Verdict Reclaim(absl::FunctionRef<Need()> measure);

  Filesystem& filesystem_;
  Handles& handles_;
  KernelPages& kernel_pages_;
  RequestLoop& loop_;
  // The most that the kernel buffers of writes, or 0 if it buffers none.
  const uint64_t max_buffered_bytes_;

  std::atomic<uint64_t> promised_ever_ = 0;
  std::atomic<uint64_t> promised_before_fetch_ = 0;  // Of the former, what has been fetched.
  std::atomic<bool> watching_ = false;
  std::atomic<bool> read_is_waiting_ = false;

  // A *long write* may still be copying when the kernel's pages are fetched, so its promise lasts
  // until its thread has moved on.
  Mutex mutex_;
  absl::flat_hash_map<pid_t, LongWrite> long_writes_ ABSL_GUARDED_BY(mutex_);
  std::atomic<uint64_t> long_write_bytes_ = 0;
};

}  // namespace alphafs
