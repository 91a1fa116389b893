// The threads that take requests from the kernel. Thread-safe.
//
// Waking a thread costs as much as serving a small request, so one thread serves request after
// request, and polls briefly for the next before it sleeps. Another is called only when requests
// overlap, or when that one has not been seen for a while. While they overlap, idle threads wait
// for the kernel itself, which saves each request a hand-over.
#pragma once

#include <fuse_lowlevel.h>

#include <atomic>
#include <deque>
#include <optional>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "fs/fuse/polling.h"
#include "fs/fuse/waiter.h"
#include "ftl/base/blocking.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

inline constexpr size_t kMostWriteBytes = size_t{1} << 20;

class RequestLoop final : BlockingObserver {
 public:
  explicit RequestLoop(fuse_session* session);
  ~RequestLoop() { Stop(); }

  // Serves until the kernel unmounts, `interrupt_fd` becomes readable or `limit` has passed. In the
  // last two cases serving goes on, until Stop.
  absl::Status Run(int interrupt_fd, std::optional<Clock::duration> limit = std::nullopt);
  // Waits for the requests under way.
  void Stop();
  bool ended() const { return ended_; }
  int connection() const { return fd_; }

  // Waits until the background requests (see protocol.h) that have been received are served. Such a
  // request must not call this itself.
  void AwaitBackgroundRequests();
  // The same for those that the kernel has queued, unless it has queued a great many.
  void CatchUp();

  // Marks a thread that waits for the kernel, which in turn may be waiting for another request to
  // be served. Such threads do not count against the limit, and the others outlast them.
  class KernelWait {
   public:
    explicit KernelWait(RequestLoop& loop);
    ~KernelWait();
    // False once nobody is left to serve the kernel.
    bool may_wait() const { return may_wait_; }

   private:
    RequestLoop& loop_;
    bool may_wait_ = false;
  };

 private:
  void OnBlocking() override;
  void CallAnotherIfWanted();
  void CallAnother();
  void Work(std::atomic<uint64_t>& phase);
  // The size of the next message, or 0 if the thread is not needed. `polling` may be null.
  size_t Receive(absl::Span<char> buffer, const Waiter& waiter, Polling* polling);
  size_t TryReceive(absl::Span<char> buffer);
  // Returns false once it is time to stop.
  bool Park();
  void End(absl::Status status);

  fuse_session* const session_;
  const int fd_;
  const int cores_;
  const UniqueFd ended_event_;
  const UniqueFd activity_event_;

  std::atomic<bool> ended_ = false;
  std::atomic<int> listening_ = 0;  // Threads that wait for a request, or are on their way to.
  std::atomic<int> serving_ = 0;
  std::atomic<int> blocked_ = 0;      // Requests under way that have had to wait.
  std::atomic<int> overlapping_ = 0;  // How many more requests are taken to overlap.
  std::atomic<bool> polling_ = false;
  std::atomic<uint64_t> received_ = 0;
  std::atomic<uint64_t> last_background_ = 0;  // `received_` at the latest background request.
  std::atomic<bool> watch_asleep_ = false;

  Mutex mutex_;
  CondVar called_;
  CondVar kernel_wait_ended_;
  std::vector<std::thread> threads_ ABSL_GUARDED_BY(mutex_);
  // One for each thread. Odd while the thread has, or may just be getting, a background request.
  std::deque<std::atomic<uint64_t>> phases_ ABSL_GUARDED_BY(mutex_);
  int parked_ ABSL_GUARDED_BY(mutex_) = 0;
  int calls_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t kernel_waits_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status status_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
