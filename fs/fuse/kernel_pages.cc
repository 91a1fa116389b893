#include "fs/fuse/kernel_pages.h"

#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"

namespace alphafs {

void KernelPages::Opened(Ino ino) {
  MutexLock lock(mutex_);
  ++files_[ino].handles;
}

void KernelPages::Closed(Ino ino) {
  MutexLock lock(mutex_);
  if (--files_[ino].handles == 0) files_.erase(ino);
}

bool KernelPages::empty() {
  MutexLock lock(mutex_);
  return files_.empty() && refusals_.empty();
}

void KernelPages::Push(Ino ino) {
  {
    MutexLock lock(mutex_);
    if (!files_.contains(ino)) return;
  }
  // Before it drops a dirty page, the kernel writes it and waits for the reply.
  const RequestLoop::KernelWait wait(loop_);
  if (wait.may_wait())
    fuse_lowlevel_notify_inval_inode(session_, static_cast<fuse_ino_t>(ino), 0, 0);
}

absl::Status KernelPages::PushAll() {
  std::vector<Ino> files;
  {
    MutexLock lock(mutex_);
    for (const auto& [ino, file] : files_) files.push_back(ino);
  }
  absl::Status status;
  for (const Ino ino : files) {
    Push(ino);
    MutexLock lock(mutex_);
    const auto file = files_.find(ino);
    if (file != files_.end()) status.Update(std::exchange(file->second.unreported, {}));
  }
  return status;
}

void KernelPages::Refused(Ino ino, const absl::Status& cause) {
  MutexLock lock(mutex_);
  if (const auto file = files_.find(ino); file != files_.end()) file->second.unreported = cause;
  if (!refusals_.emplace(ino, cause).second) return;
  Log(Severity::kWarning, absl::StrCat("pages that the kernel held for inode ",
                                       static_cast<uint64_t>(ino), " are lost: ", cause.message()));
}

absl::Status KernelPages::RefusalOf(Ino ino) {
  MutexLock lock(mutex_);
  const auto refusal = refusals_.find(ino);
  return refusal == refusals_.end() ? absl::OkStatus() : refusal->second;
}

void KernelPages::ForgetRefusal(Ino ino) {
  MutexLock lock(mutex_);
  if (refusals_.erase(ino) == 0) return;
  if (const auto file = files_.find(ino); file != files_.end()) file->second.unreported = {};
}

void KernelPages::InvalidateAttributes(Ino ino) {
  fuse_lowlevel_notify_inval_inode(session_, static_cast<fuse_ino_t>(ino), -1, 0);
}

void KernelPages::AnnounceBlocks(Ino ino, uint64_t blocks) {
  {
    MutexLock lock(mutex_);
    const auto file = files_.find(ino);
    if (file == files_.end()) return;
    if (std::exchange(file->second.announced_blocks, blocks) == blocks) return;
  }
  InvalidateAttributes(ino);
}

}  // namespace alphafs
