// Locks that clang's thread-safety analysis and ThreadSanitizer both understand. Debian's
// absl::Mutex is built without the sanitizer's annotations, so these wrap the standard ones.
#pragma once

#include <pthread.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>

#include "absl/base/thread_annotations.h"
#include "ftl/base/blocking.h"
#include "ftl/base/check.h"

// Abseil's annotation does not say in which mode a lock is released, which MutexUnlock needs.
#if defined(__clang__)
#define ALPHAFS_RELEASES(mutex) __attribute__((release_capability(mutex)))
#else
#define ALPHAFS_RELEASES(mutex)
#endif

namespace alphafs {

using Clock = std::chrono::steady_clock;

class ABSL_LOCKABLE Mutex {
 public:
  void Lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS { mutex_.lock(); }
  void Unlock() ABSL_UNLOCK_FUNCTION() ABSL_NO_THREAD_SAFETY_ANALYSIS { mutex_.unlock(); }

 private:
  friend class CondVar;
  std::mutex mutex_;
};

class ABSL_SCOPED_LOCKABLE MutexLock {
 public:
  explicit MutexLock(Mutex& mutex) ABSL_EXCLUSIVE_LOCK_FUNCTION(mutex) : mutex_(mutex) {
    mutex_.Lock();
  }
  ~MutexLock() ABSL_UNLOCK_FUNCTION() { mutex_.Unlock(); }
  MutexLock(const MutexLock&) = delete;
  MutexLock& operator=(const MutexLock&) = delete;

 private:
  friend class CondVar;
  friend class MutexUnlock;
  Mutex& mutex_;
};

// Releases a held mutex for a scope.
//
// It needs the MutexLock that holds the mutex, and so does waiting on a CondVar. A function can
// therefore release its caller's lock only if it takes that MutexLock as a parameter, which shows
// at every call where the guarded state may change.
class ABSL_SCOPED_LOCKABLE MutexUnlock {
 public:
  // Clang cannot tell which mutex a MutexLock holds, so the mutex is named as well.
  MutexUnlock(Mutex& mutex, MutexLock& lock) ALPHAFS_RELEASES(mutex) : mutex_(mutex) {
    ALPHAFS_CHECK(&lock.mutex_ == &mutex);
    mutex_.Unlock();
  }
  ~MutexUnlock() ABSL_UNLOCK_FUNCTION() { mutex_.Lock(); }
  MutexUnlock(const MutexUnlock&) = delete;
  MutexUnlock& operator=(const MutexUnlock&) = delete;

 private:
  Mutex& mutex_;
};

// Unlike std::shared_mutex, it does not let a stream of readers starve a writer. Not recursive.
class ABSL_LOCKABLE SharedMutex {
 private:
  friend class ReaderLock;
  friend class WriterLock;
  pthread_rwlock_t lock_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

class ABSL_SCOPED_LOCKABLE ReaderLock {
 public:
  explicit ReaderLock(SharedMutex& mutex) ABSL_SHARED_LOCK_FUNCTION(mutex) : mutex_(mutex) {
    pthread_rwlock_rdlock(&mutex_.lock_);
  }
  ~ReaderLock() ABSL_UNLOCK_FUNCTION() { pthread_rwlock_unlock(&mutex_.lock_); }
  ReaderLock(const ReaderLock&) = delete;
  ReaderLock& operator=(const ReaderLock&) = delete;

 private:
  SharedMutex& mutex_;
};

class ABSL_SCOPED_LOCKABLE WriterLock {
 public:
  explicit WriterLock(SharedMutex& mutex) ABSL_EXCLUSIVE_LOCK_FUNCTION(mutex) : mutex_(mutex) {
    pthread_rwlock_wrlock(&mutex_.lock_);
  }
  ~WriterLock() ABSL_UNLOCK_FUNCTION() { pthread_rwlock_unlock(&mutex_.lock_); }
  WriterLock(const WriterLock&) = delete;
  WriterLock& operator=(const WriterLock&) = delete;

 private:
  SharedMutex& mutex_;
};

// A wait releases the lock and takes it again. It can end early, so callers wait in a loop.
class CondVar {
 public:
  void Wait(MutexLock& lock) {
    AboutToBlock();
    std::unique_lock held(lock.mutex_.mutex_, std::adopt_lock);
    condition_.wait(held);
    held.release();
  }
  void WaitFor(MutexLock& lock, Clock::duration timeout) {
    std::unique_lock held(lock.mutex_.mutex_, std::adopt_lock);
    condition_.wait_for(held, timeout);
    held.release();
  }
  void NotifyOne() { condition_.notify_one(); }
  void NotifyAll() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

// A mutex that threads get in the order in which they ask. It is for locks that are held across
// I/O, where a background thread that locks again right after unlocking would starve the others.
class ABSL_LOCKABLE FairMutex {
 private:
  friend class FairLock;
  Mutex mutex_;
  CondVar served_;
  uint64_t next_ticket_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t serving_ ABSL_GUARDED_BY(mutex_) = 0;
};

class ABSL_SCOPED_LOCKABLE FairLock {
 public:
  explicit FairLock(FairMutex& fair) ABSL_EXCLUSIVE_LOCK_FUNCTION(fair) : fair_(fair) {
    MutexLock lock(fair_.mutex_);
    const uint64_t ticket = fair_.next_ticket_++;
    while (fair_.serving_ != ticket) fair_.served_.Wait(lock);
  }
  ~FairLock() ABSL_UNLOCK_FUNCTION() {
    MutexLock lock(fair_.mutex_);
    ++fair_.serving_;
    fair_.served_.NotifyAll();
  }
  FairLock(const FairLock&) = delete;
  FairLock& operator=(const FairLock&) = delete;

 private:
  FairMutex& fair_;
};

}  // namespace alphafs
