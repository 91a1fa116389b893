#include "ftl/recovery/checkpointer.h"

#include "ftl/base/status.h"
#include "ftl/format/keys.h"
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
  ASSIGN_OR_RETURN(Checkpoint checkpoint, journal_.FreezeForCheckpoint(batch));
  checkpoint.number = last_number_ + 1;
  checkpoint.closed = occasion == Occasion::kClosing;
  checkpoint.lifetime_bytes = lifetime_bytes_();
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(context_.superblock, checkpoint));
  RETURN_IF_ERROR(database_.Commit(batch));

  // Once the superblocks have the number, recovery refuses an older map. Only then may the part of
  // the log that an older map needs be overwritten.
  Superblock superblock = context_.superblock;
  superblock.checkpoint = last_number_ = checkpoint.number;
  const bool no_patches = checkpoint.closed && journal_.patched_bytes() == 0;
  superblock.incompatible_features = no_patches ? 0 : kPatchesFeature;
  RETURN_IF_ERROR(WriteSuperblock(context_.device, superblock));
  journal_.ThawAfterCheckpoint(checkpoint);
  ++count_;
  return absl::OkStatus();
}

}  // namespace alphafs
