#include "ftl/recovery/checkpointer.h"

#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/format1/halves.h"
#include "ftl/log/placing.h"

namespace alphafs {

absl::Status Checkpointer::Run(Occasion occasion) {
  MutexLock lock(mutex_);
  return context_.health.Watch(Save(occasion));
}

absl::Status Checkpointer::RunIfNeeded(CheckpointNeed threshold) {
  if (journal_.checkpoint_need() < threshold) return absl::OkStatus();
  MutexLock lock(mutex_);
  // Another thread may have made one while this one waited.
  if (journal_.checkpoint_need() < threshold) return absl::OkStatus();
  return context_.health.Watch(Save(Occasion::kRoutine));
}

absl::Status Checkpointer::Save(Occasion occasion) {
  RETURN_IF_ERROR(context_.health.failure());
  if (occasion == Occasion::kRoutine) {
    // The patched pages that the log has no room for are saved in the map. That costs more, but
    // means that a checkpoint never needs the cleaner.
    RETURN_IF_ERROR(PlaceDownTo(0, journal_, context_.writer, space_, [] { return false; }));
    if (!journal_.HasChangedSinceFreeze()) return absl::OkStatus();
  }

  Database::Batch batch;
  uint64_t live_bytes = 0;
  ASSIGN_OR_RETURN(Checkpoint checkpoint, journal_.FreezeForCheckpoint(batch, live_bytes));
  checkpoint.number = ++last_number_;
  checkpoint.closed = occasion == Occasion::kClosing;
  checkpoint.lifetime_bytes = hooks_.lifetime_bytes();
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(context_.superblock, checkpoint));
  RETURN_IF_ERROR(database_.Commit(batch, live_bytes));
  if (!context_.superblock.geometry.holds_map()) {
    RETURN_IF_ERROR(format1::NameInSuperblocks(context_.device, context_.superblock, checkpoint,
                                               journal_.patched_bytes() > 0));
  }
  journal_.ThawAfterCheckpoint(checkpoint);
  ++count_;
  return checkpoint.closed ? absl::OkStatus() : hooks_.after_checkpoint();
}

}  // namespace alphafs
