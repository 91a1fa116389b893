// The space that the SpaceGate has *promised*: it has let programs dirty pages in the kernel's
// cache, and the volume does not count those pages until they arrive. The SpaceGate owns it.
// Thread-safe.
//
// Nothing tells which promise a page belongs to, or whether a promise will be used at all. So
// promises are only added up, and a fetch of the kernel's pages *settles* all that were made before
// it began. The exception is a *long write*, a write(2) so large that the kernel may still be
// copying it during a fetch. Its promise becomes an ordinary one only when the call has returned.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class SpacePromises {
 public:
  // Identifies a long write.
  struct Call {
    pid_t thread = 0;
    std::string text;  // The system call with its arguments, as ThreadActivity has it.
  };

  // The bytes of all promises that are not settled, and the part of them that is for long writes.
  uint64_t total() const;
  uint64_t for_long_writes() const { return long_write_bytes_; }

  // Makes an ordinary promise.
  void Add(uint64_t bytes) { ever_promised_ += bytes; }
  // Makes a promise if `fits` agrees, given total(). Two callers cannot both take the same room, as
  // `fits` is called under the lock. The promise is an ordinary one unless there is a `long_write`.
  bool AddIf(absl::FunctionRef<bool(uint64_t promised)> fits, uint64_t bytes,
             std::optional<Call> long_write) ABSL_LOCKS_EXCLUDED(mutex_);

  // Turns the promise to the thread's long write, if there is one, into an ordinary promise.
  void EndLongWrite(pid_t thread) ABSL_LOCKS_EXCLUDED(mutex_);
  // Does so for each long write that has returned, or returns by `deadline`.
  void EndReturnedLongWrites(Clock::time_point deadline) ABSL_LOCKS_EXCLUDED(mutex_);

  // Calls `fetch`. If that succeeds, the ordinary promises that were made before are settled.
  void SettleBy(absl::FunctionRef<bool()> fetch);

 private:
  struct LongWrite {
    uint64_t bytes = 0;
    std::string call_text;
  };

  // Asks /proc whether the thread is still in the call that its promise was made to.
  bool IsInLongWrite(pid_t thread) ABSL_LOCKS_EXCLUDED(mutex_);

  // Running sums of the ordinary promises. Both only grow, and the second never passes the first.
  std::atomic<uint64_t> ever_promised_ = 0;
  std::atomic<uint64_t> ever_settled_ = 0;

  Mutex mutex_;
  absl::flat_hash_map<pid_t, LongWrite> long_writes_ ABSL_GUARDED_BY(mutex_);
  std::atomic<uint64_t> long_write_bytes_ = 0;  // Their sum. Changed only under `mutex_`.
};

}  // namespace alphafs
