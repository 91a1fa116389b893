// Keeps segments free: decides when to clean and what, and how much writers must slow down for it.
// Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/checkpointer.h"
#include "ftl/evacuator.h"
#include "ftl/journal.h"

namespace alphafs {

class Cleaner {
 public:
  Cleaner(Journal& journal, Checkpointer& checkpointer);

  // Below this many free segments the background thread has work.
  size_t wanted_free() const { return kFreeSegmentsForUsers + headroom_; }

  // Cleans in the caller's thread until users may write again.
  absl::Status MakeRoomForUsers();
  // Cleans every segment that is worth it now.
  absl::Status CleanAll();
  // Frees the segments that need no more work, and with `discard` gives back all that are free.
  void FreeWhatIsReady();
  // Does one step of the background work, and returns whether there is more.
  bool StepInBackground();

  void Pace(uint64_t bytes);

 private:
  struct Goal {
    size_t free_segments = 0;
    double least_garbage = 0;          // The share of a segment that makes it worth cleaning.
    uint64_t older_than = UINT64_MAX;  // By the segment table's clock.
  };
  struct Victim {
    SegmentId segment{};
    int stream = 0;  // For its pages.
    uint32_t gain_bytes = 0;
  };
  struct Survey {
    size_t free = 0;
    SegmentTable::EmptiedCounts emptied;
    std::optional<Victim> victim;
    bool checkpoint_would_help = false;
  };

  // Returns false once the goal is reached or nothing more can be done.
  absl::StatusOr<bool> Step(const Goal& goal) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Survey Look(const Goal& goal);
  // Takes steps until there are no more, and returns false if the goal is out of reach.
  absl::StatusOr<bool> Pursue(const Goal& goal) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Clean(const Victim& victim) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Makes it safe to overwrite the segments that are nearly free, and frees them.
  absl::Status Reclaim() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void FreeReusableSegments() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Gives back some segments that were freed without a discard, and returns whether there were any.
  bool DiscardFreeSegments() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Free(absl::Span<const SegmentId> segments) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void SetPace(const Survey& survey) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool UsersAreIdle() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Journal& journal_;
  Checkpointer& checkpointer_;
  const size_t headroom_;

  FairMutex mutex_;
  Evacuator evacuator_ ABSL_GUARDED_BY(mutex_);
  double cost_ns_per_byte_ ABSL_GUARDED_BY(mutex_) = 0;  // Of recent cleaning, by bytes gained.
  Clock::duration unbilled_ ABSL_GUARDED_BY(mutex_){};   // Spent since the last victim.
  uint64_t moved_bytes_ ABSL_GUARDED_BY(mutex_) = 0;     // Since segments were last freed.
  uint64_t user_bytes_seen_ ABSL_GUARDED_BY(mutex_) = 0;
  Clock::time_point user_bytes_seen_at_ ABSL_GUARDED_BY(mutex_);

  std::atomic<double> delay_ns_per_byte_ = 0;
  std::atomic<int64_t> owed_ns_ = 0;
};

}  // namespace alphafs
