// A thread that runs one job whenever it is woken, and at least once a period. Thread-safe.
#pragma once

#include <functional>
#include <thread>

#include "ftl/base/mutex.h"

namespace alphafs {

// Names the calling thread, and keeps asynchronous signals away from it.
void BecomeBackgroundThread(const char* name);

class Worker {
 public:
  // `job` returns true to be run again at once.
  Worker(const char* name, Clock::duration period, std::function<bool()> job);
  // Waits for a run that has begun.
  ~Worker();

  // The job starts at least once more after this call.
  void Wake();

 private:
  void Run(Clock::duration period, const std::function<bool()>& job);

  Mutex mutex_;
  CondVar changed_;
  bool woken_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace alphafs
