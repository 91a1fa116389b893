#include "ftl/base/worker.h"

#include <pthread.h>

#include <csignal>
#include <utility>

namespace alphafs {

void BecomeBackgroundThread(const char* name) {
  pthread_setname_np(pthread_self(), name);
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGHUP, SIGINT, SIGTERM}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

Worker::Worker(const char* name, Clock::duration period, std::function<bool()> job)
    : thread_([this, name, period, job = std::move(job)] {
        BecomeBackgroundThread(name);
        Run(period, job);
      }) {}

Worker::~Worker() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
  }
  changed_.NotifyAll();
  thread_.join();
}

void Worker::Wake() {
  {
    MutexLock lock(mutex_);
    if (std::exchange(woken_, true)) return;
  }
  changed_.NotifyAll();
}

void Worker::Run(Clock::duration period, const std::function<bool()>& job) {
  for (bool again = false;; again = job()) {
    MutexLock lock(mutex_);
    if (!again && !woken_ && !stopping_) changed_.WaitFor(lock, period);
    if (stopping_) return;
    woken_ = false;
  }
}

}  // namespace alphafs
