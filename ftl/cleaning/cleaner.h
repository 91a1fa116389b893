// Keeps segments free, which is the log's garbage collection. It decides when to clean; the
// Evacuator moves a victim's live pages, the Recycler frees emptied segments, and the Pacer slows
// writers down meanwhile.
//
// Thread-safe. The background thread cleans, and so does any writer that finds no room. They take
// turns through the cleaner's lock, which is held across I/O.
#pragma once

#include <atomic>
#include <cstdint>

#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/cleaning/evacuator.h"
#include "ftl/cleaning/pacer.h"
#include "ftl/cleaning/recycler.h"
#include "ftl/log/journal.h"
#include "ftl/recovery/checkpointer.h"

namespace alphafs {

class Cleaner {
 public:
  Cleaner(const LogContext& context, Journal& journal, PageReader& reader,
          Checkpointer& checkpointer, Pacer& pacer);

  // With fewer free segments than this, the background thread has work.
  size_t wanted_free() const { return kFreeSegmentsForUsers + headroom_; }
  uint64_t cleaned_segments() const { return cleaned_segments_; }

  // Cleans in the caller's thread until users may write again. If no segment can be freed, the
  // volume fails.
  absl::Status MakeRoomForUsers() ABSL_LOCKS_EXCLUDED(mutex_);
  // Cleans in the caller's thread until `segments` are free. False if that is out of reach,
  // even with the segments that a backup was keeping.
  absl::StatusOr<bool> TryToFree(size_t segments) ABSL_LOCKS_EXCLUDED(mutex_);
  // Frees two segments that lie far apart, and takes them from the log. ENOSPC if it cannot.
  absl::StatusOr<SegmentPair> TakePairForMap() ABSL_LOCKS_EXCLUDED(mutex_);
  // Cleans every segment that is worth it now.
  absl::Status CleanAll() ABSL_LOCKS_EXCLUDED(mutex_);
  // Frees the segments that need no more work, and with `discard` gives back all that are free.
  void FreeWhatIsReady() ABSL_LOCKS_EXCLUDED(mutex_);
  // See Ftl::Trim.
  absl::StatusOr<uint64_t> Trim(Extent range, uint64_t min_bytes) ABSL_LOCKS_EXCLUDED(mutex_);
  // Does one step of the background work, and returns when to do the next if nothing changes.
  Clock::time_point StepInBackground() ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  // Frees emptied segments, makes a checkpoint or cleans one victim, whichever helps most. Returns
  // false once the goal is reached or nothing more can be done.
  absl::StatusOr<bool> Step(const CleaningGoal& goal) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Takes steps until there are no more, and returns false if the goal is out of reach.
  absl::StatusOr<bool> Pursue(const CleaningGoal& goal) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Clean(const Victim& victim) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Covers the nearly free segments with a voucher, or else a checkpoint, and frees them.
  absl::Status VouchAndFree() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void FreeReusable() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool DiscardSomeFree() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // How much of the headroom is used up, as Pacer::SetShortage takes it.
  double Shortage(const SegmentCounts& counts) const;
  bool UsersAreIdle(uint64_t user_bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Geometry geometry_;
  const size_t headroom_;  // The segments that it keeps free beyond those that users need.
  Health& health_;
  Journal& journal_;
  Checkpointer& checkpointer_;
  Pacer& pacer_;
  std::atomic<uint64_t> cleaned_segments_ = 0;

  FairMutex mutex_;
  Evacuator evacuator_ ABSL_GUARDED_BY(mutex_);
  Recycler recycler_ ABSL_GUARDED_BY(mutex_);
  uint64_t moved_bytes_ ABSL_GUARDED_BY(mutex_) = 0;  // Since segments were last freed.
  uint64_t user_bytes_seen_ ABSL_GUARDED_BY(mutex_) = 0;
  Clock::time_point user_bytes_seen_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
