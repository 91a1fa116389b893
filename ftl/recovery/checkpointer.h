// Makes *checkpoints*: it saves the state's changes in the database, as one atomic batch. Recovery
// then starts from there, so checkpoints bound both the log to replay and the changes that are held
// in memory.
//
// Thread-safe. Callers take turns through the checkpointer's lock, which is held across I/O. A
// failed checkpoint fails the volume.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/log/journal.h"
#include "ftl/map/database.h"
#include "ftl/state/space_account.h"

namespace alphafs {

class Checkpointer {
 public:
  enum class Occasion : uint8_t {
    kRoutine,  // Does nothing if nothing has changed.
    kForced,   // Saves the state as it is, for a change that bypassed the log.
    kOpening,  // Names the epoch of the bundles that will follow.
    kClosing,  // Says that no bundle follows.
  };

  struct Hooks {
    std::function<uint64_t()> lifetime_bytes;        // Gives the figure of that name.
    std::function<absl::Status()> after_checkpoint;  // Not called after the closing one.
  };

  // `last_number` is that of the checkpoint that the volume was opened with.
  Checkpointer(const LogContext& context, Journal& journal, Database& database, SpaceAccount& space,
               uint64_t last_number, Hooks hooks)
      : context_(context),
        journal_(journal),
        database_(database),
        space_(space),
        hooks_(std::move(hooks)),
        last_number_(last_number) {}

  absl::Status Run(Occasion occasion = Occasion::kRoutine) ABSL_LOCKS_EXCLUDED(mutex_);
  // Makes a routine checkpoint if the journal's need for one is at least `threshold`.
  absl::Status RunIfNeeded(CheckpointNeed threshold) ABSL_LOCKS_EXCLUDED(mutex_);
  // Runs `work` while no checkpoint is being made.
  absl::Status BetweenCheckpoints(absl::FunctionRef<absl::Status()> work)
      ABSL_LOCKS_EXCLUDED(mutex_) {
    MutexLock lock(mutex_);
    return work();
  }

  // How many it has made.
  uint64_t count() const { return count_; }

 private:
  absl::Status Save(Occasion occasion) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const LogContext context_;
  Journal& journal_;
  Database& database_;
  SpaceAccount& space_;
  const Hooks hooks_;
  std::atomic<uint64_t> count_ = 0;

  Mutex mutex_;
  uint64_t last_number_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
