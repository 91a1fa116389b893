// A thread that runs one job when there is a cause for it, and otherwise sleeps. Thread-safe.
#pragma once

#include <atomic>
#include <functional>
#include <thread>
#include <utility>
#include <vector>

#include "ftl/base/mutex.h"

namespace alphafs {

// Names the calling thread, and keeps asynchronous signals away from it.
void BecomeBackgroundThread(const char* name);

inline constexpr Clock::time_point kAtOnce = Clock::time_point::min();
inline constexpr Clock::time_point kNever = Clock::time_point::max();

// For a job that knows only whether there is more to do.
inline Clock::time_point AtOnceIf(bool more) { return more ? kAtOnce : kNever; }

class Worker;

// Tells workers of the changes to something, whose owner need not know them. It has to outlive
// those that watch it.
class ChangeSignal {
 public:
  // To be called after each change. Any lock may be held.
  void Raise() ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  friend class Worker;
  Mutex mutex_;
  std::vector<std::pair<Worker*, Clock::duration>> watchers_ ABSL_GUARDED_BY(mutex_);
};

class Worker {
 public:
  // `job` first runs when the worker is woken. It returns when to run again if nothing wakes it.
  Worker(const char* name, std::function<Clock::time_point()> job);
  // Waits for a run that has begun.
  ~Worker();

  // The job starts at least once more after this call: at once, or no later than `delay` from now.
  // The second is cheap enough for each request, and lets one run deal with many.
  void Wake() { WakeBy(kAtOnce); }
  void WakeWithin(Clock::duration delay) { WakeBy(Clock::now() + delay); }
  // From now on each change has the effect of WakeWithin. Only for the thread that owns the worker.
  void Watch(ChangeSignal& changes, Clock::duration delay);

 private:
  void WakeBy(Clock::time_point time) ABSL_LOCKS_EXCLUDED(mutex_);
  // Sleeps until the job is due, at `wanted` or before. Returns false if the worker is to stop.
  bool AwaitTurn(Clock::time_point wanted) ABSL_LOCKS_EXCLUDED(mutex_);

  std::vector<ChangeSignal*> watched_;
  Mutex mutex_;
  CondVar changed_;
  // When the job next starts. It changes under the lock, and may be read without.
  std::atomic<Clock::time_point> due_ = kNever;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace alphafs
