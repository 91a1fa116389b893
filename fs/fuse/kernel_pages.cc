#include "fs/fuse/kernel_pages.h"

#include <utility>
#include <vector>

#include "ftl/base/kernel_page.h"
#include "ftl/base/status.h"

namespace alphafs {

void KernelPages::Opened(Ino ino, bool direct) {
  MutexLock lock(mutex_);
  File& file = files_[ino];
  if (file.handles++ == 0 && direct) file.direct_writes = std::make_shared<DirectWrites>();
}

void KernelPages::Closed(Ino ino) {
  MutexLock lock(mutex_);
  if (--files_[ino].handles == 0) files_.erase(ino);
}

std::optional<KernelPages::File> KernelPages::Find(Ino ino) {
  MutexLock lock(mutex_);
  const auto file = files_.find(ino);
  return file == files_.end() ? std::nullopt : std::optional(file->second);
}

bool KernelPages::empty() {
  MutexLock lock(mutex_);
  return files_.empty();
}

std::vector<Ino> KernelPages::FilesThatMayBeHeldBack() {
  MutexLock lock(mutex_);
  std::vector<Ino> files;
  for (const auto& [ino, file] : files_) {
    if (file.may_be_held_back) files.push_back(ino);
  }
  return files;
}

absl::Status KernelPages::FetchThrough(const UniqueFd& inside, const KernelFlusher::Job& job) {
  if (inside.valid() && flusher_.Flush(inside, job)) return absl::OkStatus();
  return Error(EIO,
               "cannot fetch the kernel's dirty pages: the mount is out of the daemon's reach");
}

absl::Status KernelPages::FetchFor(pid_t requester, const KernelFlusher::Job& job) {
  if (empty() || flusher_.IsOwn(requester)) return absl::OkStatus();
  return FetchThrough(mounts_.FindDirectory(requester), job);
}

absl::Status KernelPages::FetchAll(pid_t requester) {
  return FetchFor(requester, {.await = FilesThatMayBeHeldBack()});
}

absl::Status KernelPages::Fetch(Ino ino, pid_t requester) {
  return Find(ino) ? FetchFor(requester, {}) : absl::OkStatus();
}

absl::Status KernelPages::TryToFetchAll(pid_t requester) {
  return FetchFor(requester, {.gives_up_when_stalled = true});
}

absl::Status KernelPages::FetchAllToStop() {
  if (empty()) return absl::OkStatus();
  return FetchThrough(mounts_.FindAnything(), {.await = FilesThatMayBeHeldBack()});
}

void KernelPages::NoteSentPages(Ino ino, uint64_t end, uint64_t used_bytes) {
  MutexLock lock(mutex_);
  const auto file = files_.find(ino);
  if (file == files_.end()) return;
  file->second.may_be_held_back = true;
  if (!file->second.has_data) file->second.used_after_store = used_bytes;
  if (end % KernelPageSize() != 0) file->second.cut_at = end;
}

std::optional<uint64_t> KernelPages::TakeCutPage(Ino ino) {
  MutexLock lock(mutex_);
  const auto file = files_.find(ino);
  if (file == files_.end() || file->second.cut_at == 0) return std::nullopt;
  return std::exchange(file->second.cut_at, 0);
}

void KernelPages::Store(Ino ino, uint64_t offset, absl::string_view bytes) {
  fuse_bufvec buffer{.count = 1,
                     .buf = {{.size = bytes.size(), .mem = const_cast<char*>(bytes.data())}}};
  fuse_lowlevel_notify_store(session_, static_cast<fuse_ino_t>(ino), static_cast<off_t>(offset),
                             &buffer, FUSE_BUF_NO_SPLICE);
}

void KernelPages::NoteTruncation(Ino ino, uint64_t size) {
  MutexLock lock(mutex_);
  const auto file = files_.find(ino);
  if (file == files_.end()) return;
  file->second.has_data = false;
  if (size == 0) return;  // No page is left.
  file->second.may_be_held_back = true;
  flusher_.NoteTruncation();
}

void KernelPages::SetHasData(Ino ino, bool has_data) {
  MutexLock lock(mutex_);
  if (const auto file = files_.find(ino); file != files_.end()) file->second.has_data = has_data;
}

void KernelPages::InvalidateAttributes(Ino ino) {
  fuse_lowlevel_notify_inval_inode(session_, static_cast<fuse_ino_t>(ino), -1, 0);
}

void KernelPages::InvalidateAttributesOfAll() {
  std::vector<Ino> files;
  {
    MutexLock lock(mutex_);
    for (const auto& [ino, file] : files_) files.push_back(ino);
  }
  for (const Ino ino : files) InvalidateAttributes(ino);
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
