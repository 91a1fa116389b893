// Under kernel_cache=off, keeps a page of a mapping from undoing a write(2) to the same page.
// KernelPages keeps one object for each file. Threads share it, and a handler holds `mutex`
// throughout each write, each write-back and each read into the kernel's cache.
//
// The kernel drops its copy of a page before it sends a write, and again afterwards. A page fault
// in between reads the old bytes, and if the fault is a store, the kernel writes all of them back.
// So if a page is written back without having been read since a write, the kernel's copy is stale,
// and the bytes of that write have to be left out of the write-back.
#pragma once

#include <cstdint>
#include <vector>

#include "ftl/base/mutex.h"

namespace alphafs {

class DirectWrites {
 public:
  struct Range {
    uint64_t start = 0;
    uint64_t end = 0;
  };

  Mutex mutex;

  void NoteWrite(Range range) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);
  void NoteRead(Range range) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);
  // The parts of a write-back that are not stale, and so are to be applied.
  std::vector<Range> UpToDateParts(Range range) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);

 private:
  // What the latest writes wrote and the kernel has not read since, oldest first.
  std::vector<Range> unread_ ABSL_GUARDED_BY(mutex);
};

}  // namespace alphafs
