// One line of progress on standard error, redrawn in place and erased at the end. It stays silent
// unless standard error is a terminal. Thread-safe.
#pragma once

#include <cstdint>

#include "absl/strings/string_view.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class Progress {
 public:
  Progress();
  ~Progress() { Erase(); }

  // Draws at most ten times a second. A `total` of 0 means that it is not known.
  void Update(absl::string_view label, uint64_t done, uint64_t total);
  // Clears the line, so that other output can follow.
  void Erase();

 private:
  const bool terminal_;
  Mutex mutex_;
  bool drawn_ ABSL_GUARDED_BY(mutex_) = false;
  Clock::time_point next_draw_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
