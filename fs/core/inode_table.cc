// Reading inodes, and their timestamps.
#include "fs/core/inode_table.h"

#include <algorithm>

#include "fs/core/timestamps.h"
#include "fs/core/update.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr uint64_t kSectorSize = 512;
constexpr uint64_t kBytesPerInode = 256;
constexpr uint64_t kBytesPerEntry = 32;
constexpr size_t kShortestSymlinkWithBlock = 60;
constexpr int64_t kRelatimeSeconds = 24 * 60 * 60;

bool Same(const std::optional<timespec>& a, const std::optional<timespec>& b) {
  return a && b && !Before(*a, *b) && !Before(*b, *a);
}

}  // namespace

uint64_t InodeTable::most_inodes() const { return ftl_.geometry().size / kBytesPerInode; }

absl::StatusOr<Inode> InodeTable::Load(Ino ino) {
  Times applied;
  return Load(ino, applied);
}

absl::StatusOr<Inode> InodeTable::Load(Ino ino, Times& applied) {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, ftl_.Get(KeyOf(kInodeKey, ino)));
  if (!value) return Error(ESTALE);
  ASSIGN_OR_RETURN(Inode inode, DecodeInode(*value));
  MutexLock lock(use_mutex_);
  if (const auto waiting = times_.find(ino); waiting != times_.end()) applied = waiting->second;
  if (applied.read) inode.atime = *applied.read;
  if (applied.modified) {
    inode.mtime = *applied.modified;
    inode.ctime = std::max(inode.ctime, inode.mtime, Before);
  }
  return inode;
}

void InodeTable::Saved(Ino ino, const Inode& inode, const Times& applied) {
  MutexLock lock(use_mutex_);
  if (const auto waiting = times_.find(ino); waiting != times_.end()) {
    Times& times = waiting->second;
    if (Same(times.modified, applied.modified)) times.modified.reset();
    if (Same(times.read, applied.read)) times.read.reset();
    if (!times.modified && !times.read) times_.erase(waiting);
  }
  if (const auto open = open_.find(ino); open != open_.end()) {
    open->second->maybe_privileged = true;
    open->second->atime_fresh_until = INT64_MIN;
  }
  if (inode.links == 0) {
    orphans_.insert(ino);
  } else {
    orphans_.erase(ino);
  }
}

// Directories and symbolic links take no pages, but are given the sizes that ext4 would give them.
absl::StatusOr<Stat> InodeTable::StatOf(Ino ino, const Inode& inode) {
  Stat stat{};
  stat.st_ino = static_cast<uint64_t>(ino);
  stat.st_mode = inode.mode;
  stat.st_nlink = inode.links;
  stat.st_uid = inode.uid;
  stat.st_gid = inode.gid;
  stat.st_rdev = inode.device;
  stat.st_atim = inode.atime;
  stat.st_mtim = inode.mtime;
  stat.st_ctim = inode.ctime;
  stat.st_blksize = ftl_.geometry().page_size;
  if (S_ISREG(inode.mode)) {
    ASSIGN_OR_RETURN(const FileRecord file, cache_.Stat(ino));
    stat.st_size = file.size;
    stat.st_blocks = file.pages * (ftl_.geometry().page_size / kSectorSize);
  } else if (S_ISDIR(inode.mode) && inode.links > 0) {
    stat.st_size = RoundUp((inode.entries + 2) * kBytesPerEntry, kBlockSize);
    stat.st_blocks = stat.st_size / kSectorSize;
  } else if (S_ISLNK(inode.mode)) {
    stat.st_size = inode.target.size();
    stat.st_blocks = inode.target.size() < kShortestSymlinkWithBlock ? 0 : kBlockSize / kSectorSize;
  }
  return stat;
}

void InodeTable::NoteModified(OpenFile& file) {
  MutexLock lock(use_mutex_);
  times_[file.ino].modified = Now();
  file.atime_fresh_until = INT64_MIN;
}

bool InodeTable::WantsAtime(const Inode& inode, const timespec& now) const {
  if (atime_mode_ == AtimeMode::kNever || !ftl_.CheckWritable().ok()) return false;
  if (S_ISDIR(inode.mode) && !directory_atime_) return false;
  return atime_mode_ == AtimeMode::kStrict || !Before(inode.mtime, inode.atime) ||
         !Before(inode.ctime, inode.atime) || inode.atime.tv_sec <= now.tv_sec - kRelatimeSeconds;
}

void InodeTable::NoteRead(Ino ino, const Inode& inode) {
  const timespec now = Now();
  if (!WantsAtime(inode, now)) return;
  MutexLock lock(use_mutex_);
  times_[ino].read = now;
}

void InodeTable::NoteRead(OpenFile& file) {
  const int64_t now = Now().tv_sec;
  if (atime_mode_ == AtimeMode::kNever || now < file.atime_fresh_until) return;
  ReaderLock lock(mutex_);
  if (atime_mode_ == AtimeMode::kRelative) file.atime_fresh_until = now + 60;
  if (const absl::StatusOr<Inode> inode = Load(file.ino); inode.ok()) NoteRead(file.ino, *inode);
}

size_t InodeTable::unlogged_times() {
  MutexLock lock(use_mutex_);
  return times_.size();
}

absl::Status InodeTable::LogTimes(Ino ino) {
  {
    MutexLock lock(use_mutex_);
    if (!times_.contains(ino)) return absl::OkStatus();
  }
  Update update(*this);
  const absl::Status found = update.Edit(ino).status();
  if (ErrnoOf(found) == ESTALE) return absl::OkStatus();  // Removed meanwhile.
  RETURN_IF_ERROR(found);
  return update.Commit();
}

absl::Status InodeTable::LogAllTimes() {
  std::vector<Ino> waiting;
  {
    MutexLock lock(use_mutex_);
    for (const auto& [ino, times] : times_) waiting.push_back(ino);
  }
  absl::Status status;
  for (const Ino ino : waiting) status.Update(LogTimes(ino));
  return status;
}

}  // namespace alphafs
