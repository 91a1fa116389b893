// Slows writers down as free segments run short, so that they settle at the cleaner's speed instead
// of running out of room and stopping. The Cleaner measures, and writers wait. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>

#include "ftl/base/mutex.h"

namespace alphafs {

class Pacer {
 public:
  // The cleaner spent `time` on work whose gain the next NoteGain reports.
  void NoteWork(Clock::duration time) ABSL_LOCKS_EXCLUDED(mutex_);
  void NoteGain(uint64_t bytes) ABSL_LOCKS_EXCLUDED(mutex_);
  // From 0, for no delay, to 1, for twice what it has lately cost to gain as many bytes.
  void SetShortage(double shortage) ABSL_LOCKS_EXCLUDED(mutex_);

  // Sleeps for the share of a writer of `bytes`. Short delays are saved up for a later call.
  void Delay(uint64_t bytes);

 private:
  Mutex mutex_;
  Clock::duration work_since_gain_ ABSL_GUARDED_BY(mutex_){};
  double cost_ns_per_byte_ ABSL_GUARDED_BY(mutex_) = 0;  // A moving average.

  std::atomic<double> delay_ns_per_byte_ = 0;
  std::atomic<int64_t> owed_ns_ = 0;
};

}  // namespace alphafs
