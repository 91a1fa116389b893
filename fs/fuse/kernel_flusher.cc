#include "fs/fuse/kernel_flusher.h"

#include <fcntl.h>
#include <linux/close_range.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <string>
#include <thread>

#include "absl/strings/numbers.h"
#include "fs/fuse/protocol.h"
#include "ftl/base/worker.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// Bounds the wait behind a program that dirties pages as fast as they are written.
constexpr int kMaxRounds = 16;
constexpr std::chrono::milliseconds kTruncationTime{10};
constexpr std::chrono::milliseconds kLookForEndEvery{50};

// With this many requests queued, the kernel may skip a file that it was asked to write.
uint64_t CongestionThreshold() {
  constexpr uint64_t kLimitOnSmallMachines = 64;
  const absl::StatusOr<std::string> text =
      ReadWholeFile("/sys/module/fuse/parameters/max_user_congthresh");
  uint64_t limit = 0;
  if (!text.ok() || !absl::SimpleAtoi(*text, &limit)) limit = kLimitOnSmallMachines;
  return std::min<uint64_t>(limit, kCongestionThreshold);
}

// A thread that waits in syncfs cannot be killed. Were it to share the daemon's descriptors, it
// would keep /dev/fuse open after a SIGKILL, and wait for ever for a daemon that is gone. So it
// first gives up its share. The calls are raw, since sanitizers know of one descriptor table only.
bool SyncFilesystemOf(const char* path, int connection) {
  if (syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0) {  // It needs Linux 5.9.
    if (unshare(CLONE_FILES) != 0) return false;
    syscall(SYS_close, connection);
  }
  const auto fd = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_LARGEFILE);
  if (fd < 0) return false;
  syscall(SYS_syncfs, fd);  // It can only report refusals that the daemon itself has made.
  syscall(SYS_close, fd);
  return true;
}

}  // namespace

KernelFlusher::KernelFlusher(RequestLoop& loop)
    : loop_(loop), congestion_threshold_(CongestionThreshold()) {}

// Some kernels skip a page that is being written already, and any file while the queue is
// congested. So this goes on until a round finds nothing, or two rounds were free of congestion.
bool KernelFlusher::Flush(const UniqueFd& inside, pid_t requester) {
  const RequestLoop::KernelWait wait(loop_);
  if (!wait.may_wait()) return false;
  const Clock::time_point start = Clock::now();
  for (int round = 0, uncongested = 0; round < kMaxRounds && uncongested < 2; ++round) {
    const uint64_t before = writes_;
    if (!FlushOnce(inside)) return false;
    const uint64_t writes = writes_ - before;
    if (writes == 0) break;
    if (writes < congestion_threshold_) ++uncongested;
  }
  return !AwaitTruncation(start, requester) || FlushOnce(inside);
}

bool KernelFlusher::FlushOnce(const UniqueFd& inside) {
  const std::string path = PathOfDescriptor(inside.get());
  pid_t thread = 0;
  bool synced = false;
  std::thread([&] {
    BecomeBackgroundThread("syncfs");
    thread = gettid();
    {
      MutexLock lock(mutex_);
      threads_[thread] = false;
    }
    synced = SyncFilesystemOf(path.c_str(), loop_.connection());
  }).join();
  {
    MutexLock lock(mutex_);
    while (synced && !threads_[thread] && !loop_.ended()) {
      marker_arrived_.WaitFor(mutex_, kLookForEndEvery);
    }
    threads_.erase(thread);
  }
  loop_.AwaitBackgroundRequests();
  return synced;
}

// The kernel holds back a file's writes from before it sends a truncation until the truncating
// thread has woken up with the reply. Nothing tells the daemon when that is, so it allows a moment.
bool KernelFlusher::AwaitTruncation(Clock::time_point start, pid_t requester) {
  Clock::time_point over;
  {
    MutexLock lock(mutex_);
    over = truncated_at_ + kTruncationTime;
    if (truncated_by_ == requester || over < start) return false;
  }
  std::this_thread::sleep_until(over);
  return true;
}

bool KernelFlusher::IsOwn(pid_t thread) {
  MutexLock lock(mutex_);
  return threads_.contains(thread);
}

void KernelFlusher::NoteMarker(pid_t thread) {
  MutexLock lock(mutex_);
  if (const auto own = threads_.find(thread); own != threads_.end()) own->second = true;
  marker_arrived_.NotifyAll();
}

void KernelFlusher::NoteTruncation(pid_t thread) {
  MutexLock lock(mutex_);
  truncated_at_ = Clock::now();
  truncated_by_ = thread;
}

}  // namespace alphafs
