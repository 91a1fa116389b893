#include "fs/core/losses.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "fs/core/names.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {

void Losses::NoteHeld(Ino ino) {
  {
    MutexLock lock(mutex_);
    if (std::exchange(files_[ino].was_held, true)) return;
  }
  Log(Severity::kWarning,
      absl::StrCat("the volume is full, and pages written to ", names_.PathForMessage(ino),
                   " are only in memory; free some space before unmounting, or they are lost"));
}

void Losses::NoteLost(Ino ino, uint64_t bytes, const absl::Status& cause) {
  lost_bytes_ += bytes;
  {
    MutexLock lock(mutex_);
    unreported_errno_ = ErrnoOf(cause);
    if (std::exchange(files_[ino].loss_errno, unreported_errno_) != 0) return;
  }
  Log(Severity::kError, absl::StrCat("pages written to ", names_.PathForMessage(ino),
                                     " are lost: ", cause.message()));
}

absl::Status Losses::StatusOf(Ino ino) {
  MutexLock lock(mutex_);
  const auto file = files_.find(ino);
  if (file == files_.end() || file->second.loss_errno == 0) return absl::OkStatus();
  return Error(file->second.loss_errno);
}

void Losses::Forget(Ino ino) {
  MutexLock lock(mutex_);
  files_.erase(ino);
}

void Losses::ForgetUnlessLost(Ino ino) {
  MutexLock lock(mutex_);
  if (const auto file = files_.find(ino); file != files_.end() && file->second.loss_errno == 0) {
    files_.erase(file);
  }
}

bool Losses::empty() {
  MutexLock lock(mutex_);
  return files_.empty();
}

absl::Status Losses::TakeUnreported() {
  MutexLock lock(mutex_);
  return unreported_errno_ == 0 ? absl::OkStatus() : Error(std::exchange(unreported_errno_, 0));
}

}  // namespace alphafs
