#include "fs/core/time_keeper.h"

#include "fs/core/namespace_reader.h"
#include "fs/core/open_file.h"
#include "fs/core/timestamps.h"
#include "fs/core/unlogged_times.h"
#include "fs/core/update.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// Under relatime, an atime of this age is renewed even if the inode has not changed.
constexpr int64_t kMaxAtimeAgeSeconds = 24 * 60 * 60;
// Under relatime, reads of an unchanged file check its atime this often.
constexpr int64_t kAtimeCheckPeriodSeconds = 60;

}  // namespace

void TimeKeeper::SetAtimeMode(AtimeMode mode, bool for_directories) {
  atime_mode_ = mode;
  directory_atime_ = for_directories;
}

void TimeKeeper::NoteModified(OpenFile& file) {
  unlogged_.SetMtimeToNow(file.ino);
  file.atime_fresh_until = INT64_MIN;
}

bool TimeKeeper::NeedsNewAtime(const Inode& inode, const timespec& now) const {
  if (atime_mode_ == AtimeMode::kNever || !ftl_.CheckWritable().ok()) return false;
  if ((inode.flags & kNoAtime) != 0 || (S_ISDIR(inode.mode) && !directory_atime_)) return false;
  return atime_mode_ == AtimeMode::kStrict || !Before(inode.mtime, inode.atime) ||
         !Before(inode.ctime, inode.atime) ||
         inode.atime.tv_sec <= now.tv_sec - kMaxAtimeAgeSeconds;
}

void TimeKeeper::NoteRead(Ino ino, const Inode& inode) {
  const timespec now = Now();
  if (NeedsNewAtime(inode, now)) unlogged_.SetAtime(ino, now);
}

void TimeKeeper::NoteRead(OpenFile& file) {
  const int64_t now = Now().tv_sec;
  if (atime_mode_ == AtimeMode::kNever || now < file.atime_fresh_until) return;
  const ReadView view(inodes_);
  if (atime_mode_ == AtimeMode::kRelative) file.atime_fresh_until = now + kAtimeCheckPeriodSeconds;
  const absl::StatusOr<Inode> inode = view.Load(file.ino);
  if (inode.ok()) NoteRead(file.ino, *inode);
}

absl::Status TimeKeeper::LogTimes(Ino ino) {
  if (!unlogged_.Has(ino)) return absl::OkStatus();
  Update update(inodes_);
  const absl::Status loaded = update.Edit(ino).status();   // Loading applies the times.
  if (ErrnoOf(loaded) == ESTALE) return absl::OkStatus();  // The inode was removed meanwhile.
  RETURN_IF_ERROR(loaded);
  return update.Commit();
}

absl::Status TimeKeeper::LogAllTimes() {
  absl::Status status;
  for (const Ino ino : unlogged_.Inodes()) status.Update(LogTimes(ino));
  return status;
}

}  // namespace alphafs
