// The threads that take requests from the kernel. The MountContext owns it. Thread-safe.
//
// Waking a thread costs as much as serving a small request, so one thread serves request after
// request, and polls briefly for the next before it sleeps. A thread is in one of three states:
//
//   listening   It waits for a request, or is on its way to.
//   serving     It runs a request's handler.
//   parked      It is not needed, and sleeps until AddListener wakes it.
//
// A listener is added only if there is none, and then only when requests overlap, or when the
// *watchdog*, which is the thread that calls Run, sees that no request has been taken for a while.
// While requests overlap, idle threads go on listening instead of parking, which saves each request
// a hand-over from one thread to another.
#pragma once

#include <fuse_lowlevel.h>

#include <atomic>
#include <deque>
#include <optional>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "fs/fuse/poll_backoff.h"
#include "fs/fuse/request_waiter.h"
#include "ftl/base/blocking.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class RequestLoop final : BlockingObserver {
 public:
  // `max_write_bytes` is the most data that the kernel may send in one WRITE request.
  RequestLoop(fuse_session* session, size_t max_threads, size_t max_write_bytes);
  ~RequestLoop() { Stop(); }

  // Starts serving, and acts as the watchdog until the kernel unmounts, `interrupt_fd` becomes
  // readable or `limit` has passed. In the last two cases serving goes on, until Stop.
  absl::Status Run(int interrupt_fd, std::optional<Clock::duration> limit = std::nullopt);
  // Waits for the requests under way, and ends the threads.
  void Stop();
  bool ended() const { return ended_; }
  // Whether the loop was ended by an unmount that now waits for the connection to be closed.
  bool umount_waits() const { return umount_waits_; }
  size_t max_write_bytes() const { return max_write_bytes_; }
  // The descriptor of /dev/fuse.
  int connection() const { return fd_; }

  // Waits until the background requests (see protocol.h) that have been received are served. The
  // handler of a background request must not call this.
  void AwaitReceivedBackgroundRequests();
  // The same, and also for those that the kernel still has queued, unless they are a great many.
  void AwaitQueuedBackgroundRequests();
  // The same, until no more arrive.
  void DrainBackgroundRequests();

  // Marks a thread that waits for the kernel, which in turn may be waiting for another request to
  // be served. Such a thread does not count against the limit on threads, and Stop keeps the other
  // threads serving until its wait is over.
  class KernelWait {
   public:
    explicit KernelWait(RequestLoop& loop);
    ~KernelWait();
    // False if the loop had ended, so that no thread would serve the kernel.
    bool may_wait() const { return may_wait_; }

   private:
    RequestLoop& loop_;
    bool may_wait_ = false;
  };

 private:
  // Each thread has one. It is odd while the thread serves a background request or may be receiving
  // one, and it only grows, so any change shows that the thread is past that request.
  using Phase = std::atomic<uint64_t>;

  // Called by a serving thread that is about to wait for I/O or for another thread.
  void OnBlocking() override;
  void AddListenerIfRequestsWait() ABSL_LOCKS_EXCLUDED(mutex_);
  // Wakes a parked thread or starts a new one, unless a thread is listening already.
  void AddListener() ABSL_LOCKS_EXCLUDED(mutex_);

  void RunThread(Phase& phase);
  // These return the size of the message that they have read into `buffer`, or 0 for none.
  // TryReceive does not wait. After a success `phase` is odd, until Serve makes it even.
  size_t TryReceive(absl::Span<char> buffer, Phase& phase);
  // Spins for a moment, if that is likely to pay.
  size_t ReceiveByPolling(absl::Span<char> buffer, Phase& phase, PollBackoff& backoff);
  // Sleeps for as long as this thread is needed as a listener.
  size_t ReceiveBySleeping(absl::Span<char> buffer, Phase& phase, const RequestWaiter& waiter);
  // `backlog` tells whether requests have lately been arriving faster than this thread serves them.
  void Serve(absl::Span<char> message, Phase& phase, bool backlog);
  // Returns when the thread is to listen again, or false once the loop has ended.
  bool Park() ABSL_LOCKS_EXCLUDED(mutex_);
  void End(absl::Status status) ABSL_LOCKS_EXCLUDED(mutex_);

  fuse_session* const session_;
  const int fd_;
  const int cores_;
  const size_t max_threads_;
  const size_t max_write_bytes_;
  const UniqueFd ended_event_;     // An eventfd that is readable once the loop has ended.
  const UniqueFd watchdog_event_;  // An eventfd that wakes the watchdog.

  std::atomic<bool> ended_ = false;
  std::atomic<bool> umount_waits_ = false;
  std::atomic<int> listening_ = 0;
  std::atomic<int> serving_ = 0;
  std::atomic<int> blocked_ = 0;  // Requests under way that have had to wait.
  // For this many more requests, requests are presumed to overlap.
  std::atomic<int> overlap_countdown_ = 0;
  std::atomic<bool> polling_ = false;  // At most one thread polls.
  std::atomic<uint64_t> received_ = 0;
  std::atomic<uint64_t> last_background_ = 0;  // `received_` at the latest background request.
  std::atomic<bool> watchdog_asleep_ = false;

  Mutex mutex_;
  CondVar unparked_;
  CondVar kernel_wait_ended_;
  std::vector<std::thread> threads_ ABSL_GUARDED_BY(mutex_);
  std::deque<Phase> phases_ ABSL_GUARDED_BY(mutex_);  // A deque, as the threads keep references.
  int parked_ ABSL_GUARDED_BY(mutex_) = 0;
  int pending_wakeups_ ABSL_GUARDED_BY(mutex_) =
      0;  // Parked threads that have been told to listen.
  size_t kernel_waits_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);  // The first error that ended the loop.
};

}  // namespace alphafs
