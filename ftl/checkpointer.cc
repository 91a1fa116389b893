#include "ftl/checkpointer.h"

#include <algorithm>

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

constexpr uint64_t kLongestIntervalBytes = 256 * kMiB;
constexpr double kChangedKeyBytes = 4 * kMiB;
constexpr double kChangedChunkBytes = 16 * kMiB;
constexpr double kOverdue = 1.5;

}  // namespace

Checkpointer::Checkpointer(Journal& journal)
    : journal_(journal),
      interval_bytes_(journal.options().checkpoint_bytes != 0
                          ? journal.options().checkpoint_bytes
                          : std::min(kLongestIntervalBytes, journal.geometry().size / 8)),
      number_(journal.opening_checkpoint()) {}

Checkpointer::Urgency Checkpointer::urgency() const {
  journal_.mutex().AssertHeld();
  const double load =
      std::max({static_cast<double>(journal_.logged_bytes() - logged_bytes_) / interval_bytes_,
                journal_.keys().changed_bytes() / kChangedKeyBytes,
                journal_.state().pages().changed_bytes() / kChangedChunkBytes});
  return load >= kOverdue ? Urgency::kOverdue : load >= 1 ? Urgency::kDue : Urgency::kNone;
}

absl::Status Checkpointer::Run(Occasion occasion) {
  MutexLock lock(mutex_);
  return journal_.health().Watch(RunLocked(occasion));
}

absl::Status Checkpointer::RunIfAtLeast(Urgency least) {
  const auto needed = [&] {
    MutexLock lock(journal_.mutex());
    return urgency() >= least;
  };
  if (!needed()) return absl::OkStatus();
  MutexLock lock(mutex_);
  return needed() ? journal_.health().Watch(RunLocked(Occasion::kRoutine)) : absl::OkStatus();
}

absl::Status Checkpointer::RunLocked(Occasion occasion) {
  Checkpoint checkpoint{
      .number = number_ + 1, .epoch = journal_.epoch(), .closed = occasion == Occasion::kClosing};
  Database::Batch batch;
  {
    MutexLock lock(journal_.mutex());
    RETURN_IF_ERROR(journal_.SealRecords());
    if (occasion == Occasion::kRoutine && logged_bytes_ == journal_.logged_bytes()) {
      return absl::OkStatus();
    }
    logged_bytes_ = journal_.logged_bytes();
    checkpoint.position = journal_.segments().position();
    checkpoint.charged_bytes = journal_.state().charged_bytes();
    journal_.keys().Freeze();
    journal_.state().pages().Freeze(batch);
    journal_.segments().Save(batch);
  }
  journal_.keys().SaveFrozen(batch);
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(journal_.superblock(), checkpoint));

  if (journal_.options().sabotage != Sabotage::kMapAheadOfLog) {
    RETURN_IF_ERROR(journal_.writer().SyncThrough(checkpoint.position.sequence));
  }
  RETURN_IF_ERROR(journal_.database().Commit(batch));
  // From here on an older map is refused, and only then may the log that it needs be overwritten.
  Superblock superblock = journal_.superblock();
  superblock.checkpoint = ++number_;
  RETURN_IF_ERROR(WriteSuperblock(journal_.device(), superblock));

  journal_.keys().Thaw();
  MutexLock lock(journal_.mutex());
  journal_.state().pages().Thaw();
  journal_.NoteCheckpoint(checkpoint.position.sequence);
  ++journal_.counters().checkpoints;
  return absl::OkStatus();
}

}  // namespace alphafs
