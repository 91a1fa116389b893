#include "fs/fuse/kernel_pages.h"

#include <utility>
#include <vector>

#include "ftl/base/kernel_page.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

absl::Status OutOfReach() {
  return Error(EIO,
               "cannot fetch the kernel's dirty pages: the mount is out of the daemon's reach");
}

}  // namespace

void KernelPages::NoteOpened(const Stat& stat, bool direct) {
  MutexLock lock(mutex_);
  TrackedFile& file = files_[InoOf(stat)];
  if (file.handles++ > 0) return;
  file.generation = GenerationOf(stat);
  file.settled_size = stat.st_size;
  if (direct) file.direct_writes = std::make_shared<DirectWrites>();
}

void KernelPages::NoteClosed(Ino ino) {
  MutexLock lock(mutex_);
  if (--files_[ino].handles == 0) files_.erase(ino);
}

std::optional<KernelPages::File> KernelPages::Find(Ino ino) const {
  MutexLock lock(mutex_);
  const auto found = files_.find(ino);
  if (found == files_.end()) return std::nullopt;
  return static_cast<const File&>(found->second);
}

bool KernelPages::Tracks(Ino ino) const {
  MutexLock lock(mutex_);
  return files_.contains(ino);
}

bool KernelPages::TracksAny() const {
  MutexLock lock(mutex_);
  return !files_.empty();
}

void KernelPages::NoteWriteBack(Ino ino, uint64_t end, uint64_t used_bytes) {
  MutexLock lock(mutex_);
  const auto found = files_.find(ino);
  if (found == files_.end()) return;
  TrackedFile& file = found->second;
  file.write_back_may_be_blocked = true;
  if (!file.known_written) file.used_bytes_after_store = used_bytes;
  // A write-back ends within a page only at the end of the file.
  if (end % KernelPageSize() != 0) {
    file.tail_offset = end;
    file.tail_number = ++zeroed_tails_;
  }
}

void KernelPages::NoteTruncation(Ino ino, uint64_t size) {
  MutexLock lock(mutex_);
  const auto found = files_.find(ino);
  if (found == files_.end()) return;
  found->second.known_written = false;
  if (size == 0) return;  // No page is left to write back.
  found->second.write_back_may_be_blocked = true;
  flusher_.NoteTruncation();
}

void KernelPages::SetKnownWritten(Ino ino, bool known_written) {
  MutexLock lock(mutex_);
  const auto found = files_.find(ino);
  if (found != files_.end()) found->second.known_written = known_written;
}

void KernelPages::SetSettledSize(Ino ino, uint64_t size) {
  MutexLock lock(mutex_);
  const auto found = files_.find(ino);
  if (found != files_.end()) found->second.settled_size = size;
}

void KernelPages::NoteSpoiled(Ino ino) {
  MutexLock lock(mutex_);
  spoiled_.insert(ino);
}

bool KernelPages::TakeSpoiled(Ino ino) {
  MutexLock lock(mutex_);
  return spoiled_.erase(ino) > 0;
}

std::vector<KernelFlusher::FileId> KernelPages::TrackedFiles() const {
  MutexLock lock(mutex_);
  std::vector<KernelFlusher::FileId> files;
  for (const auto& [ino, file] : files_) files.push_back({ino, file.generation});
  return files;
}

std::vector<KernelFlusher::FileId> KernelPages::FilesThatMayBeBlocked() const {
  MutexLock lock(mutex_);
  std::vector<KernelFlusher::FileId> files;
  for (const auto& [ino, file] : files_) {
    if (file.write_back_may_be_blocked) files.push_back({ino, file.generation});
  }
  return files;
}

absl::Status KernelPages::FetchThrough(const InsideFd& inside, const KernelFlusher::Job& job) {
  return inside.valid() && flusher_.Flush(inside.fd(), job) ? absl::OkStatus() : OutOfReach();
}

absl::Status KernelPages::FetchOnBehalfOf(pid_t requester, const KernelFlusher::Job& job) {
  // A request that a fetch has caused must not start another.
  if (!TracksAny() || flusher_.IsOwnThread(requester)) return absl::OkStatus();
  return FetchThrough(mounts_.FindDirectory(requester), job);
}

absl::Status KernelPages::FetchForVolumeFlush(pid_t requester) {
  return FetchOnBehalfOf(requester, {.files_to_await = FilesThatMayBeBlocked()});
}

absl::Status KernelPages::FetchForFile(Ino ino, pid_t requester) {
  return Tracks(ino) ? FetchOnBehalfOf(requester, {}) : absl::OkStatus();
}

absl::Status KernelPages::FetchUnlessStalled(pid_t requester) {
  return FetchOnBehalfOf(requester, {.gives_up_when_stalled = true});
}

absl::Status KernelPages::FetchForShutdown() {
  if (!TracksAny()) return absl::OkStatus();
  return FetchThrough(mounts_.FindDirectoryOrFile(), {.files_to_await = FilesThatMayBeBlocked()});
}

// The daemon's own syncfs needs a share of the superblock's lock. It gets none from a remount, nor
// while a remount waits for the requester, and then the files are flushed one by one.
absl::Status KernelPages::FetchForSyncfs(bool shares_lock) {
  if (!TracksAny()) return absl::OkStatus();
  const InsideFd inside = mounts_.FindDirectoryOrFile();
  if (!inside.valid()) return OutOfReach();
  const bool flushed =
      (shares_lock && flusher_.Flush(inside.fd(), {.gives_up_when_stalled = true})) ||
      flusher_.FlushFiles(inside.fd(), TrackedFiles());
  return flushed ? absl::OkStatus() : OutOfReach();
}

std::optional<uint64_t> KernelPages::TailZeroedSince(Ino ino, uint64_t count) const {
  if (zeroed_tails_ == count) return std::nullopt;
  MutexLock lock(mutex_);
  const auto found = files_.find(ino);
  if (found == files_.end() || found->second.tail_number <= count) return std::nullopt;
  return found->second.tail_offset;
}

void KernelPages::Store(Ino ino, uint64_t offset, absl::string_view bytes) {
  fuse_bufvec buffer{.count = 1,
                     .buf = {{.size = bytes.size(), .mem = const_cast<char*>(bytes.data())}}};
  fuse_lowlevel_notify_store(session_, static_cast<fuse_ino_t>(ino), static_cast<off_t>(offset),
                             &buffer, FUSE_BUF_NO_SPLICE);
}

void KernelPages::InvalidateAttributes(Ino ino) {
  // A negative offset leaves the file's pages in the cache.
  fuse_lowlevel_notify_inval_inode(session_, static_cast<fuse_ino_t>(ino), -1, 0);
}

void KernelPages::InvalidateAttributesOfTrackedFiles() {
  for (const KernelFlusher::FileId file : TrackedFiles()) InvalidateAttributes(file.ino);
}

void KernelPages::AnnounceBlocks(Ino ino, uint64_t blocks) {
  {
    MutexLock lock(mutex_);
    const auto found = files_.find(ino);
    if (found == files_.end()) return;
    if (std::exchange(found->second.announced_blocks, blocks) == blocks) return;
  }
  InvalidateAttributes(ino);
}

}  // namespace alphafs
