// Saves the state in the map, which bounds both the log to replay and the changes held in memory.
// Thread-safe.
#pragma once

#include <cstdint>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/journal.h"

namespace alphafs {

class Checkpointer {
 public:
  enum class Urgency : uint8_t {
    kNone,
    kDue,      // It is time for one in the background.
    kOverdue,  // Changes have to wait for it.
  };
  enum class Occasion : uint8_t {
    kRoutine,  // Does nothing if the log has not grown.
    kOpening,
    kClosing,
  };

  explicit Checkpointer(Journal& journal);

  // The caller holds the journal's lock.
  Urgency urgency() const;
  absl::Status Run(Occasion occasion = Occasion::kRoutine);
  absl::Status RunIfAtLeast(Urgency least);

 private:
  absl::Status RunLocked(Occasion occasion) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Journal& journal_;
  const uint64_t interval_bytes_;
  uint64_t logged_bytes_ ABSL_GUARDED_BY(journal_.mutex()) = 0;  // At the last checkpoint.

  Mutex mutex_;
  uint64_t number_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
