#include "fs/fuse/space_promises.h"

#include <thread>
#include <utility>
#include <vector>

#include "fs/fuse/requester.h"

namespace alphafs {
namespace {

constexpr std::chrono::milliseconds kLongWriteCheckPeriod{2};

}  // namespace

uint64_t SpacePromises::total() const {
  const uint64_t settled = ever_settled_;  // Read first, so that the difference is not negative.
  return ever_promised_ - settled + long_write_bytes_;
}

bool SpacePromises::AddIf(absl::FunctionRef<bool(uint64_t promised)> fits, uint64_t bytes,
                          std::optional<Call> long_write) {
  MutexLock lock(mutex_);
  if (!fits(total())) return false;
  if (long_write) {
    long_writes_[long_write->thread] = {bytes, std::move(long_write->text)};
    long_write_bytes_ += bytes;
  } else {
    Add(bytes);
  }
  return true;
}

void SpacePromises::EndLongWrite(pid_t thread) {
  MutexLock lock(mutex_);
  if (const auto write = long_writes_.extract(thread)) {
    Add(write.mapped().bytes);
    long_write_bytes_ -= write.mapped().bytes;
  }
}

bool SpacePromises::IsInLongWrite(pid_t thread) {
  const ThreadActivity activity = ActivityOf(thread);
  MutexLock lock(mutex_);
  const auto write = long_writes_.find(thread);
  return write != long_writes_.end() && activity.call == write->second.call_text;
}

void SpacePromises::EndReturnedLongWrites(Clock::time_point deadline) {
  std::vector<pid_t> threads;
  {
    MutexLock lock(mutex_);
    for (const auto& [thread, write] : long_writes_) threads.push_back(thread);
  }
  for (const pid_t thread : threads) {
    bool writing = IsInLongWrite(thread);
    while (writing && Clock::now() < deadline) {
      std::this_thread::sleep_for(kLongWriteCheckPeriod);
      writing = IsInLongWrite(thread);
    }
    if (!writing) EndLongWrite(thread);
  }
}

void SpacePromises::SettleBy(absl::FunctionRef<bool()> fetch) {
  const uint64_t promised_before = ever_promised_;
  if (!fetch()) return;
  // A fetch that began later may have settled more already.
  uint64_t settled = ever_settled_;
  while (settled < promised_before &&
         !ever_settled_.compare_exchange_weak(settled, promised_before)) {
  }
}

}  // namespace alphafs
