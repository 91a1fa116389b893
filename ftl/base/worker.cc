#include "ftl/base/worker.h"

#include <pthread.h>

#include <algorithm>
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

void ChangeSignal::Raise() {
  MutexLock lock(mutex_);
  for (const auto& [worker, delay] : watchers_) worker->WakeWithin(delay);
}

Worker::Worker(const char* name, std::function<Clock::time_point()> job)
    : thread_([this, name, job = std::move(job)] {
        BecomeBackgroundThread(name);
        for (Clock::time_point next = kNever; AwaitTurn(next);) next = job();
      }) {}

Worker::~Worker() {
  for (ChangeSignal* changes : watched_) {
    MutexLock lock(changes->mutex_);
    std::erase_if(changes->watchers_, [this](const auto& pair) { return pair.first == this; });
  }
  {
    MutexLock lock(mutex_);
    stopping_ = true;
  }
  changed_.NotifyAll();
  thread_.join();
}

void Worker::Watch(ChangeSignal& changes, Clock::duration delay) {
  watched_.push_back(&changes);
  MutexLock lock(changes.mutex_);
  changes.watchers_.emplace_back(this, delay);
}

void Worker::WakeBy(Clock::time_point time) {
  // `due_` is reset before the job starts, so a run that is due here has yet to look at anything.
  if (due_.load() <= time) return;
  {
    MutexLock lock(mutex_);
    due_ = std::min(due_.load(), time);
  }
  changed_.NotifyAll();
}

bool Worker::AwaitTurn(Clock::time_point wanted) {
  MutexLock lock(mutex_);
  due_ = std::min(due_.load(), wanted);
  while (!stopping_) {
    const Clock::time_point due = due_;
    const Clock::time_point now = Clock::now();
    if (due <= now) break;
    if (due == kNever) {
      changed_.Wait(lock);
    } else {
      changed_.WaitFor(lock, due - now);
    }
  }
  due_ = kNever;
  return !stopping_;
}

}  // namespace alphafs
