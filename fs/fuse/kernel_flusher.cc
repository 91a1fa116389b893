#include "fs/fuse/kernel_flusher.h"

#include <fcntl.h>
#include <linux/close_range.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <string>
#include <thread>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "fs/fuse/protocol.h"
#include "ftl/base/worker.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// Bounds the wait behind a program that dirties pages as fast as they are written.
constexpr int kMaxRounds = 16;
constexpr std::chrono::milliseconds kTruncationTime{10};
constexpr std::chrono::milliseconds kLookEvery{50};
constexpr std::chrono::seconds kStalledAfter{1};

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
// first gives up its share. Its calls are raw, since sanitizers know of one descriptor table only.
int OpenPrivately(const char* path, int connection) {
  if (syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0) {  // It needs Linux 5.9.
    if (unshare(CLONE_FILES) != 0) return -1;
    syscall(SYS_close, connection);
  }
  return static_cast<int>(syscall(SYS_openat, AT_FDCWD, path, O_NONBLOCK | O_LARGEFILE));
}

// Whoever holds back a file's writes has its inode locked. Removing an attribute that cannot exist
// takes that lock and changes nothing. Returns false if the daemon may not open files by number.
bool AwaitInodeLock(int inside, Ino ino) {
  constexpr int kFuseHandleType = 0x81;
  const auto number = static_cast<uint64_t>(ino);
  const struct {
    uint32_t bytes = 12;
    int type = kFuseHandleType;
    uint32_t high, low, generation = 0;
  } handle{.high = static_cast<uint32_t>(number >> 32), .low = static_cast<uint32_t>(number)};
  const auto file = syscall(SYS_open_by_handle_at, inside, &handle, O_PATH);
  if (file < 0) return errno == ESTALE;  // It has been closed and forgotten meanwhile.
  const std::string path = absl::StrCat("/proc/thread-self/fd/", file);
  syscall(SYS_removexattr, path.c_str(), "none");
  syscall(SYS_close, file);
  return true;
}

}  // namespace

struct KernelFlusher::Round {
  enum class Stage : uint8_t { kStarting, kFailed, kSyncing, kClosed };

  void Reach(Stage next) {
    MutexLock lock(mutex);
    stage = next;
    changed.NotifyAll();
  }

  Mutex mutex;
  CondVar changed;
  Stage stage ABSL_GUARDED_BY(mutex) = Stage::kStarting;
  bool marker_arrived ABSL_GUARDED_BY(mutex) = false;
  std::atomic<pid_t> thread = 0;
  std::atomic<bool> awaited_files = true;
};

KernelFlusher::KernelFlusher(RequestLoop& loop)
    : loop_(loop), congestion_threshold_(CongestionThreshold()) {}

// Some kernels skip a page that is being written already, and any file while the queue is
// congested. So this goes on until a round finds nothing, or two rounds were free of congestion.
bool KernelFlusher::Flush(const UniqueFd& inside, const Job& job) {
  const RequestLoop::KernelWait wait(loop_);
  if (!wait.may_wait()) return false;
  const Clock::time_point start = Clock::now();
  uint64_t seen = writes_;
  loop_.AwaitBackgroundRequests();  // Among them is any write that has been counted already.
  for (int round = 0, uncongested = 0; round < kMaxRounds && uncongested < 2; ++round) {
    if (!FlushOnce(inside, job)) return false;
    const uint64_t writes = writes_ - seen;
    seen += writes;
    if (writes == 0) break;
    if (writes < congestion_threshold_) ++uncongested;
  }
  // The next best to waiting for the files is to allow the latest truncation a moment to end.
  const Clock::time_point truncation_over = truncated_at_.load() + kTruncationTime;
  if (job.await.empty() || can_await_files_ || truncation_over < start) return true;
  std::this_thread::sleep_until(truncation_over);
  return FlushOnce(inside, job);
}

bool KernelFlusher::FlushOnce(const UniqueFd& inside, const Job& job) {
  const auto round = std::make_shared<Round>();
  // The thread may use `this` and `inside` only while the round is starting.
  std::thread([this, round, path = PathOfDescriptor(inside.get()),
               files = can_await_files_ ? job.await : std::vector<Ino>()] {
    BecomeBackgroundThread("syncfs");
    round->thread = gettid();
    {
      MutexLock lock(mutex_);
      rounds_[round->thread] = round;
    }
    const int fd = OpenPrivately(path.c_str(), loop_.connection());
    round->Reach(fd < 0 ? Round::Stage::kFailed : Round::Stage::kSyncing);
    if (fd < 0) return;
    syscall(SYS_syncfs, fd);  // It can only report refusals that the daemon itself has made.
    round->awaited_files =
        std::ranges::all_of(files, [&](Ino ino) { return AwaitInodeLock(fd, ino); });
    syscall(SYS_close, fd);
    round->Reach(Round::Stage::kClosed);
  }).detach();

  const bool flushed = AwaitMarker(*round, job);
  if (!round->awaited_files) can_await_files_ = false;
  {
    MutexLock lock(mutex_);
    rounds_.erase(round->thread);
  }
  loop_.AwaitBackgroundRequests();
  return flushed;
}

bool KernelFlusher::AwaitMarker(Round& round, const Job& job) {
  MutexLock lock(round.mutex);
  while (round.stage == Round::Stage::kStarting) round.changed.Wait(round.mutex);
  if (round.stage == Round::Stage::kFailed) return false;
  uint64_t seen = writes_;
  Clock::time_point last_progress = Clock::now();
  while (round.stage != Round::Stage::kClosed || !(round.marker_arrived || loop_.ended())) {
    round.changed.WaitFor(round.mutex, kLookEvery);
    if (std::exchange(seen, writes_) != writes_) last_progress = Clock::now();
    if (job.gives_up_when_stalled && Clock::now() > last_progress + kStalledAfter) return false;
  }
  return true;
}

bool KernelFlusher::IsOwn(pid_t thread) {
  MutexLock lock(mutex_);
  return rounds_.contains(thread);
}

void KernelFlusher::NoteMarker(pid_t thread) {
  MutexLock lock(mutex_);
  const auto own = rounds_.find(thread);
  if (own == rounds_.end()) return;
  Round& round = *own->second;
  MutexLock round_lock(round.mutex);
  round.marker_arrived = true;
  round.changed.NotifyAll();
}

}  // namespace alphafs
