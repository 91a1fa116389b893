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

constexpr size_t kMostThreads = 16;
constexpr std::chrono::microseconds kPollFor{100};
// Looking takes the lock that the kernel needs to queue a request, so it must not be too eager.
constexpr std::chrono::nanoseconds kPollEvery{1500};
constexpr int kWatchPeriodMs = 2;
constexpr int kQuietPeriodsBeforeSleep = 25;
// This many requests in a row that were already waiting mean that a queue has formed.
constexpr int kQueueLength = 4;
// After two requests have waited at once, this many more are taken to overlap too.
constexpr int kRequestsOnTrust = 32;
// The kernel lets 8 other requests go before one that forgets inodes.
constexpr uint64_t kMaxRequestsAheadOfBackground = 16;
constexpr uint64_t kMaxRequestsToCatchUp = 1024;
constexpr std::chrono::microseconds kPauseWhileWaiting{20};
constexpr size_t kBufferBytes = kMostWriteBytes + kBlockSize;

thread_local bool has_blocked = false;  // In the request that the thread serves.
thread_local std::atomic<uint64_t>* own_phase = nullptr;

int UsableCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

}  // namespace

RequestLoop::RequestLoop(fuse_session* session)
    : session_(session),
      fd_(fuse_session_fd(session)),
      cores_(UsableCores()),
      ended_event_(eventfd(0, EFD_CLOEXEC)),
      activity_event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

absl::Status RequestLoop::Run(int interrupt_fd, std::optional<Clock::duration> limit) {
  if (!ended_event_.valid() || !activity_event_.valid() ||
      fcntl(fd_, F_SETFL, fcntl(fd_, F_GETFL) | O_NONBLOCK) != 0) {
    return SystemError("cannot set up the FUSE connection");
  }
  CallAnother();
  // Not every wait is announced, so this thread keeps watch for as long as there is activity.
  pollfd events[] = {
      {interrupt_fd, POLLIN}, {ended_event_.get(), POLLIN}, {activity_event_.get(), POLLIN}};
  uint64_t seen = 0;
  const Clock::time_point until = limit ? Clock::now() + *limit : Clock::time_point::max();
  for (int quiet = 0; events[0].revents == 0 && !ended_ && Clock::now() < until;) {
    watch_asleep_ = quiet >= kQuietPeriodsBeforeSleep;
    const bool may_sleep = !limit && watch_asleep_ && listening_ > 0 && received_ == seen;
    poll(events, std::size(events), may_sleep ? -1 : kWatchPeriodMs);
    eventfd_t ignored = 0;
    if (events[2].revents != 0) eventfd_read(activity_event_.get(), &ignored);
    const uint64_t received = received_;
    const bool progress = std::exchange(seen, received) != received;
    if (!progress && listening_ == 0) CallAnother();
    quiet = progress ? 0 : std::min(quiet + 1, kQuietPeriodsBeforeSleep);
  }
  MutexLock lock(mutex_);
  return status_;
}

void RequestLoop::End(absl::Status status) {
  MutexLock lock(mutex_);
  status_.Update(std::move(status));
  ended_ = true;
  eventfd_write(ended_event_.get(), 1);
  called_.NotifyAll();
}

void RequestLoop::Stop() {
  std::vector<std::thread> threads;
  {
    MutexLock lock(mutex_);
    while (kernel_waits_ > 0) kernel_wait_ended_.Wait(mutex_);
    ended_ = true;
    threads.swap(threads_);
  }
  End(absl::OkStatus());
  for (std::thread& thread : threads) thread.join();
}

void RequestLoop::AwaitBackgroundRequests() {
  std::vector<std::pair<const std::atomic<uint64_t>*, uint64_t>> seen;
  {
    MutexLock lock(mutex_);
    for (const std::atomic<uint64_t>& phase : phases_) seen.emplace_back(&phase, phase.load());
  }
  for (const auto& [phase, value] : seen) {
    while (value % 2 == 1 && *phase == value) std::this_thread::sleep_for(kPauseWhileWaiting);
  }
}

void RequestLoop::CatchUp() {
  pollfd requests{fd_, POLLIN};
  if (poll(&requests, 1, 0) > 0) {
    const KernelWait wait(*this);
    const uint64_t start = received_;
    const auto enough = [&] {
      return std::min(start + kMaxRequestsToCatchUp,
                      std::max<uint64_t>(start, last_background_) + kMaxRequestsAheadOfBackground);
    };
    while (!ended_ && received_ < enough() && poll(&requests, 1, 0) > 0) {
      std::this_thread::sleep_for(kPauseWhileWaiting);
    }
  }
  AwaitBackgroundRequests();
}

RequestLoop::KernelWait::KernelWait(RequestLoop& loop) : loop_(loop) {
  {
    MutexLock lock(loop_.mutex_);
    ++loop_.kernel_waits_;
    may_wait_ = !loop_.ended_;
  }
  loop_.CallAnother();
}

RequestLoop::KernelWait::~KernelWait() {
  MutexLock lock(loop_.mutex_);
  --loop_.kernel_waits_;
  loop_.kernel_wait_ended_.NotifyAll();
}

void RequestLoop::OnBlocking() {
  if (!std::exchange(has_blocked, true) && ++blocked_ > 1) overlapping_ = kRequestsOnTrust;
  CallAnotherIfWanted();
}

// A lone program that waits for this reply sends nothing meanwhile, so calling a thread for it
// would only slow it down. Should another program turn up after all, the watch takes care of it.
void RequestLoop::CallAnotherIfWanted() {
  if (listening_ > 0) return;
  pollfd requests{fd_, POLLIN};
  if (overlapping_ > 0 || poll(&requests, 1, 0) > 0) CallAnother();
}

void RequestLoop::CallAnother() {
  MutexLock lock(mutex_);
  if (listening_ > 0 || ended_) return;
  if (parked_ > calls_) {
    ++calls_;
    ++listening_;
    called_.NotifyOne();
  } else if (threads_.size() < kMostThreads + kernel_waits_) {
    ++listening_;
    threads_.emplace_back([this, &phase = phases_.emplace_back(0)] { Work(phase); });
  }
}

bool RequestLoop::Park() {
  BlockingObserver* const observer = std::exchange(blocking_observer, nullptr);
  MutexLock lock(mutex_);
  // The last listener may have taken a request since this thread looked.
  if (--listening_ > 0) {
    ++parked_;
    while (calls_ == 0 && !ended_) called_.Wait(mutex_);
    --parked_;
    --calls_;
  } else {
    ++listening_;
  }
  blocking_observer = observer;
  return !ended_;
}

size_t RequestLoop::TryReceive(absl::Span<char> buffer) {
  ++*own_phase;
  const ssize_t bytes = read(fd_, buffer.data(), buffer.size());
  if (bytes > 0) return bytes;
  ++*own_phase;
  if (errno == ENODEV || errno == ECONNABORTED) {
    End(absl::OkStatus());  // Unmounted.
  } else if (errno != EAGAIN && errno != EINTR && errno != ENOENT) {
    End(SystemError("cannot read from /dev/fuse"));
  }
  return 0;
}

size_t RequestLoop::Receive(absl::Span<char> buffer, const Waiter& waiter, Polling* polling) {
  size_t bytes = 0;
  if (polling != nullptr && cores_ > 1 && overlapping_ <= 0 && polling->WorthTrying() &&
      !polling_.exchange(true)) {
    const Clock::time_point until = Clock::now() + kPollFor;
    for (Clock::time_point next; bytes == 0 && !ended_ && next < until;) {
      for (next = Clock::now() + kPollEvery; Clock::now() < next;) {
      }
      bytes = TryReceive(buffer);
    }
    polling->Record(bytes > 0);
    polling_ = false;
  }
  while (bytes == 0 && !ended_ && (listening_ == 1 || overlapping_ > 0)) {
    waiter.Wait();
    bytes = TryReceive(buffer);
  }
  return bytes;
}

void RequestLoop::Work(std::atomic<uint64_t>& phase) {
  own_phase = &phase;
  BecomeBackgroundThread("fuse");
  blocking_observer = this;
  // Placed so that the data of a write starts on a page, which the kernel copies faster.
  const auto memory = std::make_unique_for_overwrite<char[]>(kBufferBytes + 2 * kBlockSize);
  const size_t skip = 2 * kBlockSize - reinterpret_cast<uintptr_t>(memory.get()) % kBlockSize;
  const absl::Span<char> buffer(memory.get() + skip - kWriteDataOffset, kBufferBytes);

  const Waiter waiter(fd_, ended_event_.get());
  Polling polling;
  int found_waiting = 0;
  for (bool just_served = false; !ended_;) {
    size_t bytes = TryReceive(buffer);
    found_waiting = bytes > 0 ? found_waiting + 1 : 0;
    if (bytes == 0) bytes = Receive(buffer, waiter, just_served ? &polling : nullptr);
    just_served = bytes > 0;
    if (bytes == 0) {
      if (!Park()) return;
      continue;
    }
    --listening_;
    ++received_;
    if (watch_asleep_ && watch_asleep_.exchange(false)) eventfd_write(activity_event_.get(), 1);
    if (++serving_ < cores_ - 1 && found_waiting >= kQueueLength) CallAnotherIfWanted();
    if (overlapping_ > 0) --overlapping_;

    const bool background = InspectMessage(buffer.first(bytes));
    if (background) last_background_ = received_.load();
    if (!background) ++phase;
    const fuse_buf message{.size = bytes, .mem = buffer.data()};
    fuse_session_process_buf(session_, &message);
    if (background) ++phase;
    if (fuse_session_exited(session_) != 0) End(absl::OkStatus());
    if (std::exchange(has_blocked, false)) --blocked_;
    --serving_;
    ++listening_;
  }
}

}  // namespace alphafs
