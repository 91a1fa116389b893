#include "fs/fuse/kernel_pages.h"

#include <vector>

namespace alphafs {

void KernelPages::Opened(Ino ino) {
  MutexLock lock(mutex_);
  ++handles_[ino];
}

void KernelPages::Closed(Ino ino) {
  MutexLock lock(mutex_);
  if (--handles_[ino] == 0) handles_.erase(ino);
}

bool KernelPages::empty() {
  MutexLock lock(mutex_);
  return handles_.empty();
}

void KernelPages::Push(Ino ino) {
  {
    MutexLock lock(mutex_);
    if (!handles_.contains(ino)) return;
  }
  // Before it drops a dirty page, the kernel writes it and waits for the reply.
  const RequestLoop::KernelWait wait(loop_);
  if (wait.may_wait())
    fuse_lowlevel_notify_inval_inode(session_, static_cast<fuse_ino_t>(ino), 0, 0);
}

void KernelPages::PushAll() {
  std::vector<Ino> files;
  {
    MutexLock lock(mutex_);
    for (const auto& [ino, handles] : handles_) files.push_back(ino);
  }
  for (const Ino ino : files) Push(ino);
}

void KernelPages::InvalidateAttributes(Ino ino) {
  fuse_lowlevel_notify_inval_inode(session_, static_cast<fuse_ino_t>(ino), -1, 0);
}

}  // namespace alphafs
