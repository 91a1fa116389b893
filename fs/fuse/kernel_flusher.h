// Makes the kernel write back its dirty pages to the daemon, and waits for them. The MountContext
// owns it. Thread-safe.
//
// The flusher calls syncfs(2) on the daemon's own filesystem, which leaves every page in the
// kernel's cache. (Invalidating would write them too, but lets a concurrent read cache bytes that a
// write has replaced.) On FUSE, syncfs only queues the writes. The kernel puts the release of a
// file or directory on the same queue, so the descriptor that was used for syncfs serves as a
// *marker*: when its release arrives, all the writes have arrived before it.
//
// On a fuseblk mount, older kernels send a release ahead of that queue. There the flusher also
// waits until the queue is empty. Kernels that send SYNCFS wait for the writes themselves.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "fs/fuse/request_loop.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class KernelFlusher {
 public:
  // What it takes to open a file without a path.
  struct FileId {
    Ino ino{};
    uint32_t generation = 0;
  };

  struct Job {
    // The kernel blocks a file's write-back during a truncation or an fsync. The flush waits until
    // the kernel has unlocked these files, so none may be locked for the request being served.
    std::vector<FileId> files_to_await;
    // For a request for which the kernel may have a dirty page locked: syncfs would wait for the
    // page, and the page for the request.
    bool gives_up_when_stalled = false;
  };

  KernelFlusher(RequestLoop& loop, bool fuseblk);

  // `inside` is an O_PATH descriptor of anything in the filesystem. Returns false if the flush
  // could not be done. It waits for requests to be served, so the caller holds no lock.
  bool Flush(const UniqueFd& inside, const Job& job);
  // The same for just these files, without syncfs and so without the superblock's lock. It opens
  // each file, which takes root and which programs can notice. Only for kernels that send SYNCFS.
  bool FlushFiles(const UniqueFd& inside, const std::vector<FileId>& files);

  // Whether `thread` is one of the flusher's own. What such a thread opens is a marker.
  bool IsOwnThread(pid_t thread);
  // For the release of the marker that `thread` opened.
  void NoteMarkerReleased(pid_t thread);
  // For each write-back of the kernel's pages, before it is served.
  void NoteWriteBack() { ++write_backs_; }
  // For a truncation that may have left dirty pages in the kernel's cache.
  void NoteTruncation() { truncated_at_ = Clock::now(); }
  // For each SYNCFS request.
  void NoteSyncfs() { has_seen_syncfs_ = true; }
  bool has_seen_syncfs() const { return has_seen_syncfs_; }

 private:
  // One call of syncfs, made by a thread of its own. That thread outlives a flush that gives up.
  struct Round;

  // These two return false if the round could not start, or has stalled.
  bool RunRound(const UniqueFd& inside, const Job& job);
  bool AwaitMarker(Round& round, const Job& job);
  // Has a new thread open a marker, pass it to `calls` and close it. Returns what `calls` does, or
  // nothing if the round could not start or has stalled.
  std::optional<bool> RunInThread(const UniqueFd& inside, std::function<bool(int)> calls,
                                  const Job& job);

  RequestLoop& loop_;
  const bool fuseblk_;
  const uint64_t congestion_threshold_;
  std::atomic<bool> has_seen_syncfs_ = false;
  std::atomic<uint64_t> write_backs_ = 0;
  std::atomic<Clock::time_point> truncated_at_{};
  std::atomic<bool> can_await_files_ = true;  // False once the daemon has proved to lack the right.

  Mutex mutex_;
  // The rounds under way, by their thread.
  absl::flat_hash_map<pid_t, std::shared_ptr<Round>> rounds_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
