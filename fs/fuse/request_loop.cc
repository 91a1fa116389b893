#include "fs/fuse/request_loop.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>

#include <memory>
#include <utility>

#include "fs/fuse/protocol.h"
#include "ftl/base/status.h"
#include "ftl/base/worker.h"
#include "ftl/device/device.h"

namespace alphafs {
namespace {

constexpr std::chrono::microseconds kMaxPollTime{100};
// Each poll takes the lock that the kernel needs to queue a request, so polls are spaced out.
constexpr std::chrono::nanoseconds kPollPeriod{1500};

constexpr int kWatchdogPeriodMs = 2;
constexpr uint64_t kMaxQuietPeriodsBeforeSleep = 25;

// If this many requests in a row were already waiting for a thread, there is a backlog.
constexpr int kMinBacklog = 4;
// After two requests have blocked at once, this many more are presumed to overlap too.
constexpr int kRequestsPresumedToOverlap = 32;

// No background request is left in the kernel's queue once this many others have come in a row. The
// kernel lets 8 other requests go before one that forgets inodes.
constexpr uint64_t kMaxRequestsAheadOfBackground = 16;
constexpr uint64_t kMaxQueuedRequestsToAwait = 1024;
// Bounds the wait behind a program that dirties pages as fast as they are written.
constexpr int kMaxRoundsToDrain = 256;
constexpr std::chrono::microseconds kPauseWhileWaiting{20};

// Whether the request that this thread serves has had to wait.
thread_local bool request_has_blocked = false;

int UsableCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

}  // namespace

RequestLoop::RequestLoop(fuse_session* session, size_t max_threads, size_t max_write_bytes)
    : session_(session),
      fd_(fuse_session_fd(session)),
      cores_(UsableCores()),
      max_threads_(max_threads),
      max_write_bytes_(max_write_bytes),
      ended_event_(eventfd(0, EFD_CLOEXEC)),
      watchdog_event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

absl::Status RequestLoop::Run(int interrupt_fd, std::optional<Clock::duration> limit) {
  if (!ended_event_.valid() || !watchdog_event_.valid() ||
      fcntl(fd_, F_SETFL, fcntl(fd_, F_GETFL) | O_NONBLOCK) != 0) {
    return SystemError("cannot set up the FUSE connection");
  }
  AddListener();
  // A handler can block without calling OnBlocking. So while there is activity, this thread checks
  // each period that some thread is listening or has taken a request.
  pollfd events[] = {
      {interrupt_fd, POLLIN}, {ended_event_.get(), POLLIN}, {watchdog_event_.get(), POLLIN}};
  uint64_t seen = 0;
  const Clock::time_point until = limit ? Clock::now() + *limit : Clock::time_point::max();
  // The periods that it stays awake without a request. Each request adds one, so that a burst need
  // not wake it again, and a lone request costs few wake-ups.
  uint64_t patience = 0;
  while (events[0].revents == 0 && !ended_ && Clock::now() < until) {
    watchdog_asleep_ = patience == 0;
    const bool may_sleep = !limit && watchdog_asleep_ && listening_ > 0 && received_ == seen;
    poll(events, std::size(events), may_sleep ? -1 : kWatchdogPeriodMs);
    eventfd_t ignored = 0;
    if (events[2].revents != 0) eventfd_read(watchdog_event_.get(), &ignored);
    const uint64_t received = received_;
    const uint64_t requests = received - std::exchange(seen, received);
    if (requests == 0 && listening_ == 0) AddListener();
    if (requests == 0 && patience > 0) --patience;
    patience = std::min(patience + requests, kMaxQuietPeriodsBeforeSleep);
  }
  MutexLock lock(mutex_);
  return status_;
}

void RequestLoop::End(absl::Status status) {
  MutexLock lock(mutex_);
  status_.Update(std::move(status));
  ended_ = true;
  eventfd_write(ended_event_.get(), 1);
  unparked_.NotifyAll();
}

void RequestLoop::Stop() {
  std::vector<std::thread> threads;
  {
    MutexLock lock(mutex_);
    while (kernel_waits_ > 0) kernel_wait_ended_.Wait(lock);
    ended_ = true;
    threads.swap(threads_);
  }
  End(absl::OkStatus());
  for (std::thread& thread : threads) thread.join();
}

void RequestLoop::AwaitReceivedBackgroundRequests() {
  std::vector<std::pair<const Phase*, uint64_t>> seen;
  {
    MutexLock lock(mutex_);
    for (const Phase& phase : phases_) seen.emplace_back(&phase, phase.load());
  }
  for (const auto& [phase, value] : seen) {
    while (value % 2 == 1 && *phase == value) std::this_thread::sleep_for(kPauseWhileWaiting);
  }
}

void RequestLoop::AwaitQueuedBackgroundRequests() {
  pollfd requests{fd_, POLLIN};
  if (poll(&requests, 1, 0) > 0) {
    const KernelWait wait(*this);
    const uint64_t start = received_;
    // The limit moves on with each background request that arrives.
    const auto limit = [&] {
      return std::min(start + kMaxQueuedRequestsToAwait,
                      std::max<uint64_t>(start, last_background_) + kMaxRequestsAheadOfBackground);
    };
    while (!ended_ && received_ < limit() && poll(&requests, 1, 0) > 0) {
      std::this_thread::sleep_for(kPauseWhileWaiting);
    }
  }
  AwaitReceivedBackgroundRequests();
}

void RequestLoop::DrainBackgroundRequests() {
  for (int round = 0; round < kMaxRoundsToDrain; ++round) {
    const uint64_t last = last_background_;
    // Serving a background request lets the kernel queue the next.
    AwaitReceivedBackgroundRequests();
    AwaitQueuedBackgroundRequests();
    if (last_background_ == last) return;
  }
}

RequestLoop::KernelWait::KernelWait(RequestLoop& loop) : loop_(loop) {
  {
    MutexLock lock(loop_.mutex_);
    ++loop_.kernel_waits_;
    may_wait_ = !loop_.ended_;
  }
  loop_.AddListener();
}

RequestLoop::KernelWait::~KernelWait() {
  MutexLock lock(loop_.mutex_);
  --loop_.kernel_waits_;
  loop_.kernel_wait_ended_.NotifyAll();
}

void RequestLoop::OnBlocking() {
  if (!std::exchange(request_has_blocked, true) && ++blocked_ > 1) {
    overlap_countdown_ = kRequestsPresumedToOverlap;
  }
  AddListenerIfRequestsWait();
}

// A lone program that waits for this reply sends nothing meanwhile, so waking a thread would
// only slow the program down. If another program sends a request after all, the watchdog notices.
void RequestLoop::AddListenerIfRequestsWait() {
  if (listening_ > 0) return;
  pollfd requests{fd_, POLLIN};
  if (overlap_countdown_ > 0 || poll(&requests, 1, 0) > 0) AddListener();
}

void RequestLoop::AddListener() {
  MutexLock lock(mutex_);
  if (listening_ > 0 || ended_) return;
  if (parked_ > pending_wakeups_) {
    ++pending_wakeups_;
    ++listening_;
    unparked_.NotifyOne();
  } else if (threads_.size() < max_threads_ + kernel_waits_) {
    ++listening_;
    threads_.emplace_back([this, &phase = phases_.emplace_back(0)] { RunThread(phase); });
  }
}

bool RequestLoop::Park() {
  // The wait below would otherwise call OnBlocking, with the lock held.
  BlockingObserver* const observer = std::exchange(blocking_observer, nullptr);
  MutexLock lock(mutex_);
  // The other listeners may have taken requests by now, and the last listener must not park.
  if (--listening_ > 0) {
    ++parked_;
    while (pending_wakeups_ == 0 && !ended_) unparked_.Wait(lock);
    --parked_;
    --pending_wakeups_;
  } else {
    ++listening_;
  }
  blocking_observer = observer;
  return !ended_;
}

size_t RequestLoop::TryReceive(absl::Span<char> buffer, Phase& phase) {
  ++phase;
  const ssize_t bytes = read(fd_, buffer.data(), buffer.size());
  if (bytes > 0) return bytes;
  ++phase;
  if (errno == ENODEV || errno == ECONNABORTED) {
    End(absl::OkStatus());  // Unmounted.
  } else if (errno != EAGAIN && errno != EINTR && errno != ENOENT) {
    End(SystemError("cannot read from /dev/fuse"));
  }
  return 0;
}

size_t RequestLoop::ReceiveByPolling(absl::Span<char> buffer, Phase& phase, PollBackoff& backoff) {
  if (cores_ <= 1 || overlap_countdown_ > 0 || !backoff.ShouldPoll() || polling_.exchange(true)) {
    return 0;
  }
  size_t bytes = 0;
  const Clock::time_point until = Clock::now() + kMaxPollTime;
  for (Clock::time_point next; bytes == 0 && !ended_ && next < until;) {
    for (next = Clock::now() + kPollPeriod; Clock::now() < next;) {
    }
    bytes = TryReceive(buffer, phase);
  }
  backoff.Record(bytes > 0);
  polling_ = false;
  return bytes;
}

size_t RequestLoop::ReceiveBySleeping(absl::Span<char> buffer, Phase& phase,
                                      const RequestWaiter& waiter) {
  size_t bytes = 0;
  while (bytes == 0 && !ended_ && (listening_ == 1 || overlap_countdown_ > 0)) {
    waiter.Wait();
    bytes = TryReceive(buffer, phase);
  }
  return bytes;
}

void RequestLoop::Serve(absl::Span<char> message, Phase& phase, bool backlog) {
  --listening_;
  ++received_;
  if (watchdog_asleep_ && watchdog_asleep_.exchange(false)) eventfd_write(watchdog_event_.get(), 1);
  if (++serving_ < cores_ - 1 && backlog) AddListenerIfRequestsWait();
  if (overlap_countdown_ > 0) --overlap_countdown_;

  const MessageKind kind = InspectMessage(message);
  const bool background = kind == MessageKind::kBackground;
  if (background) last_background_ = received_.load();
  if (!background) ++phase;
  if (kind == MessageKind::kDestroy) {
    DrainBackgroundRequests();  // It overtakes those that the kernel has held back.
    umount_waits_ = true;
    End(absl::OkStatus());
  } else {
    const fuse_buf buffer{.size = message.size(), .mem = message.data()};
    fuse_session_process_buf(session_, &buffer);  // Calls the request's handler.
  }
  if (background) ++phase;

  if (fuse_session_exited(session_) != 0) End(absl::OkStatus());
  if (std::exchange(request_has_blocked, false)) --blocked_;
  --serving_;
  ++listening_;
}

void RequestLoop::RunThread(Phase& phase) {
  BecomeBackgroundThread("fuse");
  blocking_observer = this;
  const size_t buffer_bytes = max_write_bytes_ + kBlockSize;
  // With this placement a write's data starts on a page, which the kernel copies faster.
  const auto memory = std::make_unique_for_overwrite<char[]>(buffer_bytes + 2 * kBlockSize);
  const size_t skip = 2 * kBlockSize - reinterpret_cast<uintptr_t>(memory.get()) % kBlockSize;
  const absl::Span<char> buffer(memory.get() + skip - kWriteDataOffset, buffer_bytes);

  const RequestWaiter waiter(fd_, ended_event_.get());
  PollBackoff backoff;
  int found_waiting = 0;  // Requests in a row that were there at the first try.
  for (bool just_served = false; !ended_;) {
    size_t bytes = TryReceive(buffer, phase);
    found_waiting = bytes > 0 ? found_waiting + 1 : 0;
    if (bytes == 0 && just_served) bytes = ReceiveByPolling(buffer, phase, backoff);
    if (bytes == 0) bytes = ReceiveBySleeping(buffer, phase, waiter);
    just_served = bytes > 0;
    if (bytes > 0) {
      Serve(buffer.first(bytes), phase, /*backlog=*/found_waiting >= kMinBacklog);
    } else if (!Park()) {
      return;
    }
  }
}

}  // namespace alphafs
