// The journal's operations for keeping the log of one instant while a backup copies it.
#include "ftl/base/status.h"
#include "ftl/log/journal.h"

namespace alphafs {

absl::StatusOr<Journal::KeptLog> Journal::KeepForBackup() {
  MutexLock lock(mutex_);
  if (backup_ != Backup::kNone) return Error(EBUSY, "another backup is under way");
  RETURN_IF_ERROR(sealer_.SealOpenBundle());
  backup_ = Backup::kUnderWay;
  return KeptLog{state_->segments().position(), state_->segments().KeepForBackup()};
}

void Journal::ReleaseFromBackup(SegmentId segment) {
  MutexLock lock(mutex_);
  state_->segments().ReleaseFromBackup(segment);
  changes_.Raise();
}

bool Journal::CancelBackup() {
  MutexLock lock(mutex_);
  if (backup_ != Backup::kUnderWay) return false;
  backup_ = Backup::kCanceled;
  state_->segments().ReleaseAllFromBackup();
  return true;
}

bool Journal::IsKeptForBackup() const {
  MutexLock lock(mutex_);
  return backup_ == Backup::kUnderWay;
}

void Journal::EndBackup() {
  MutexLock lock(mutex_);
  backup_ = Backup::kNone;
  state_->segments().ReleaseAllFromBackup();
  changes_.Raise();
}

}  // namespace alphafs
