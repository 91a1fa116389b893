#include "ftl/recovery/checkpointer.h"

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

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

absl::Status Checkpointer::PlaceWhatFits() {
  // Bounded by what there is now, since users may go on patching.
  const uint64_t at_start = journal_.patched_bytes();
  for (uint64_t done = 0; done < at_start;) {
    RETURN_IF_ERROR(context_.writer.WaitForRoom());
    size_t placed_bytes = 0;
    const AppendResult result = journal_.PlaceOldest(placed_bytes);
    space_.Settle(0, result.charged_bytes);
    if (placed_bytes == 0 || !result.status.ok()) return result.status;
    done += placed_bytes;
  }
  return absl::OkStatus();
}

absl::Status Checkpointer::Save(Occasion occasion) {
  RETURN_IF_ERROR(context_.health.failure());
  if (occasion == Occasion::kRoutine) RETURN_IF_ERROR(PlaceWhatFits());
  if (occasion == Occasion::kRoutine && !journal_.HasChangedSinceFreeze()) return absl::OkStatus();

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
