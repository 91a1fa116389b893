// The *namespace*: all inodes, with their directory entries and extended attributes. The Filesystem
// owns the table. Thread-safe.
//
// The table owns the namespace lock, and the namespace can be reached only through a guard that
// holds that lock: a ReadView to read it, or an Update to change it. The lock is not recursive, so
// a thread has one guard at a time.
//
// Inodes are not cached here; the kernel and the translation layer do that.
#pragma once

#include <atomic>
#include <cstdint>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class Ftl;
class InodeUsage;
class PageCache;
class UnloggedTimes;

class InodeTable {
 public:
  InodeTable(Ftl& ftl, PageCache& cache, UnloggedTimes& unlogged_times, InodeUsage& usage)
      : ftl_(ftl), cache_(cache), unlogged_times_(unlogged_times), usage_(usage) {}

  // Reads the totals and checks that the root directory is readable. Call it before any other use.
  absl::Status Start() ABSL_LOCKS_EXCLUDED(mutex_);

  // These take no lock.
  uint64_t count() const { return count_; }
  uint64_t max_count() const;

 private:
  // The two guards and their common base.
  friend class NamespaceReader;
  friend class ReadView;
  friend class Update;

  Ftl& ftl_;
  PageCache& cache_;
  UnloggedTimes& unlogged_times_;
  InodeUsage& usage_;

  // The namespace lock. It also guards the keys of schema.h in the translation layer.
  SharedMutex mutex_;
  uint64_t next_ino_ ABSL_GUARDED_BY(mutex_) = 0;
  std::atomic<uint64_t> count_ = 0;  // Changed only under `mutex_`.
};

}  // namespace alphafs
