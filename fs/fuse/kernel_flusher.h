// Gets the kernel to write its dirty pages to the daemon, and waits for them. Thread-safe.
//
// It calls syncfs(2) on the daemon's own filesystem, which leaves every page in the kernel's cache.
// (Invalidating would write them too, but lets a concurrent read cache bytes that a write has
// replaced.) On FUSE, syncfs only queues the writes. The kernel puts the release of a file or
// directory on the same queue, so the descriptor that was used for syncfs serves as a *marker*:
// when its release arrives, all the writes have arrived before it.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>

#include "absl/container/flat_hash_map.h"
#include "fs/fuse/request_loop.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class KernelFlusher {
 public:
  explicit KernelFlusher(RequestLoop& loop);

  // `inside` is an O_PATH descriptor of anything in the filesystem, and `requester` the thread on
  // whose behalf this is done. Returns false if it could not be done. It waits for requests to be
  // served, so the caller holds no lock.
  bool Flush(const UniqueFd& inside, pid_t requester);

  // Whether `thread` is one of the flusher's own. What such a thread opens is a marker.
  bool IsOwn(pid_t thread);
  // For the release of what `thread` opened.
  void NoteMarker(pid_t thread);
  // For each request that writes pages of the kernel's cache.
  void NoteWrite() { ++writes_; }
  // For a truncation that may have left dirty pages in the kernel's cache.
  void NoteTruncation(pid_t thread);

 private:
  bool FlushOnce(const UniqueFd& inside);
  // Returns whether there was a truncation to wait for.
  bool AwaitTruncation(Clock::time_point start, pid_t requester);

  RequestLoop& loop_;
  const uint64_t congestion_threshold_;
  std::atomic<uint64_t> writes_ = 0;

  Mutex mutex_;
  CondVar marker_arrived_;
  // The flusher's threads, and whether the marker of each has arrived.
  absl::flat_hash_map<pid_t, bool> threads_ ABSL_GUARDED_BY(mutex_);
  Clock::time_point truncated_at_ ABSL_GUARDED_BY(mutex_);
  pid_t truncated_by_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace alphafs
