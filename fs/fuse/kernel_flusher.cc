#include "fs/fuse/kernel_flusher.h"

#include <fcntl.h>
#include <sys/syscall.h>

#include <algorithm>
#include <string>
#include <thread>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "fs/fuse/private_table.h"
#include "fs/fuse/protocol.h"
#include "ftl/base/worker.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// Bounds the wait behind a program that dirties pages as fast as they are written.
constexpr int kMaxRounds = 16;
// How long a truncation is assumed to block write-back, where the daemon cannot wait for its end.
constexpr std::chrono::milliseconds kTruncationTime{10};
constexpr std::chrono::milliseconds kStallCheckPeriod{50};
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

using FileId = KernelFlusher::FileId;

// Opens a file of the filesystem that holds `inside`. Fails with ESTALE if the file has been closed
// and deleted, and with EPERM if the daemon may not open files by number.
int OpenByNumber(int inside, FileId id, int flags) {
  constexpr int kFuseHandleType = 0x81;
  const auto number = static_cast<uint64_t>(id.ino);
  const struct {
    uint32_t bytes = 12;
    int type = kFuseHandleType;
    uint32_t high, low, generation;
  } handle{.high = static_cast<uint32_t>(number >> 32),
           .low = static_cast<uint32_t>(number),
           .generation = id.generation};
  return static_cast<int>(syscall(SYS_open_by_handle_at, inside, &handle, flags));
}

// While the kernel blocks a file's write-back, it has the inode locked. Removing an extended
// attribute that cannot exist takes that lock and changes nothing. Returns false if the file cannot
// be opened.
bool AwaitInodeLock(int inside, FileId id) {
  const int file = OpenByNumber(inside, id, O_PATH);
  if (file < 0) return errno == ESTALE;
  const std::string path = absl::StrCat("/proc/thread-self/fd/", file);
  syscall(SYS_removexattr, path.c_str(), "none");
  syscall(SYS_close, file);
  return true;
}

// Writes back the file's pages and waits for them. Returns false if the file cannot be opened.
bool WriteBackFile(int inside, FileId id) {
  const int file = OpenByNumber(inside, id, O_NONBLOCK | O_LARGEFILE);
  if (file < 0) return errno == ESTALE;
  sync_file_range(file, 0, 0,
                  SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
  syscall(SYS_close, file);
  return true;
}

}  // namespace

struct KernelFlusher::Round {
  enum class Stage : uint8_t { kStarting, kFailed, kSyncing, kClosed };

  void Enter(Stage next) ABSL_LOCKS_EXCLUDED(mutex) {
    MutexLock lock(mutex);
    stage = next;
    changed.NotifyAll();
  }

  Mutex mutex;
  CondVar changed;
  Stage stage ABSL_GUARDED_BY(mutex) = Stage::kStarting;
  bool marker_released ABSL_GUARDED_BY(mutex) = false;
  std::atomic<pid_t> thread = 0;
  std::atomic<bool> result = false;
};

KernelFlusher::KernelFlusher(RequestLoop& loop, bool fuseblk)
    : loop_(loop), fuseblk_(fuseblk), congestion_threshold_(CongestionThreshold()) {}

// Some kernels skip a page that is being written already, and any file while the queue is
// congested. So this goes on until a round brings no pages, or two rounds were free of congestion.
bool KernelFlusher::Flush(const UniqueFd& inside, const Job& job) {
  const RequestLoop::KernelWait wait(loop_);
  if (!wait.may_wait()) return false;
  const Clock::time_point start = Clock::now();
  uint64_t seen = write_backs_;
  // A write-back that `seen` includes may not have been served yet.
  loop_.AwaitReceivedBackgroundRequests();
  for (int round = 0, uncongested = 0; round < kMaxRounds && uncongested < 2; ++round) {
    if (!RunRound(inside, job)) return false;
    const uint64_t arrived = write_backs_ - seen;
    seen += arrived;
    if (arrived == 0) break;
    if (arrived < congestion_threshold_) ++uncongested;
  }
  // A daemon that may not wait for the files allows the latest truncation a moment to end.
  const Clock::time_point truncation_over = truncated_at_.load() + kTruncationTime;
  if (job.files_to_await.empty() || can_await_files_ || truncation_over < start) return true;
  std::this_thread::sleep_until(truncation_over);
  return RunRound(inside, job);
}

bool KernelFlusher::FlushFiles(const UniqueFd& inside, const std::vector<FileId>& files) {
  const RequestLoop::KernelWait wait(loop_);
  const auto write_back = [files](int fd) {
    return std::ranges::count_if(files, [&](FileId id) { return !WriteBackFile(fd, id); }) == 0;
  };
  return wait.may_wait() && RunInThread(inside, write_back, {}).value_or(false);
}

bool KernelFlusher::RunRound(const UniqueFd& inside, const Job& job) {
  const auto sync = [files =
                         can_await_files_ ? job.files_to_await : std::vector<FileId>()](int fd) {
    syscall(SYS_syncfs, fd);  // Its only errors are refusals that the daemon itself has made.
    return std::ranges::all_of(files, [&](FileId id) { return AwaitInodeLock(fd, id); });
  };
  const std::optional<bool> awaited_files = RunInThread(inside, sync, job);
  if (awaited_files == false) can_await_files_ = false;
  if (fuseblk_ && !has_seen_syncfs_) loop_.DrainBackgroundRequests();
  return awaited_files.has_value();
}

std::optional<bool> KernelFlusher::RunInThread(const UniqueFd& inside,
                                               std::function<bool(int)> calls, const Job& job) {
  const auto round = std::make_shared<Round>();
  // The thread may use `this` and `inside` only while the round is starting.
  std::thread([this, round, path = PathOfDescriptor(inside.get()), calls = std::move(calls)] {
    BecomeBackgroundThread("syncfs");
    round->thread = gettid();
    {
      MutexLock lock(mutex_);
      rounds_[round->thread] = round;
    }
    const int fd = OpenInPrivateTable(path.c_str(), O_NONBLOCK | O_LARGEFILE, loop_.connection());
    round->Enter(fd < 0 ? Round::Stage::kFailed : Round::Stage::kSyncing);
    if (fd < 0) return;
    round->result = calls(fd);
    syscall(SYS_close, fd);
    round->Enter(Round::Stage::kClosed);
  }).detach();

  const bool finished = AwaitMarker(*round, job);
  {
    MutexLock lock(mutex_);
    rounds_.erase(round->thread);
  }
  loop_.AwaitReceivedBackgroundRequests();
  return finished ? std::optional(round->result.load()) : std::nullopt;
}

bool KernelFlusher::AwaitMarker(Round& round, const Job& job) {
  MutexLock lock(round.mutex);
  while (round.stage == Round::Stage::kStarting) round.changed.Wait(lock);
  if (round.stage == Round::Stage::kFailed) return false;
  uint64_t seen = write_backs_;
  Clock::time_point last_progress = Clock::now();
  while (round.stage != Round::Stage::kClosed || !(round.marker_released || loop_.ended())) {
    round.changed.WaitFor(lock, kStallCheckPeriod);
    if (std::exchange(seen, write_backs_) != write_backs_) last_progress = Clock::now();
    if (job.gives_up_when_stalled && Clock::now() > last_progress + kStalledAfter) return false;
  }
  return true;
}

bool KernelFlusher::IsOwnThread(pid_t thread) {
  MutexLock lock(mutex_);
  return rounds_.contains(thread);
}

void KernelFlusher::NoteMarkerReleased(pid_t thread) {
  MutexLock lock(mutex_);
  const auto own = rounds_.find(thread);
  if (own == rounds_.end()) return;
  Round& round = *own->second;
  MutexLock round_lock(round.mutex);
  round.marker_released = true;
  round.changed.NotifyAll();
}

}  // namespace alphafs
