// Under kernel_cache=off, keeps a page of a mapping from undoing a write(2) to the same page.
//
// The kernel drops its copy of a page before it sends a write, and again afterwards. A fault in
// between reads the old bytes, and if it is a store, the kernel writes them all back. So a page
// that is written back without having been read since a write is such an old copy, and the bytes of
// that write have to be left out. One object serves one file, and its user holds `mutex` throughout
// each write, each write-back and each read into the kernel's cache.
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
  // The parts of a write-back that are to be applied.
  std::vector<Range> CurrentParts(Range range) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex);

 private:
  std::vector<Range> unread_ ABSL_GUARDED_BY(mutex);  // The latest writes, oldest first.
};

}  // namespace alphafs
