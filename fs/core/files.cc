#include "fs/core/files.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "fs/core/inode_table.h"
#include "fs/core/losses.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kCopyBytesAtOnce = kMiB;

}  // namespace

absl::StatusOr<OpenFile*> Files::Open(Ino ino, absl::string_view tenant) {
  return inodes_.Open(ino, tenant);
}

void Files::Close(OpenFile& file) { inodes_.Close(file); }

void Files::FinishWriting(OpenFile& file) {
  ReaderLock lock(file.contents);  // Keeps it from being emptied again meanwhile.
  if (!inodes_.WasEmptied(file.ino) || Extent(file.ino).value_or(FileRecord{}).size == 0) return;
  // A failure shows in the volume's health, and at the next fsync.
  inodes_.cache().Flush(file.ino).IgnoreError();
  inodes_.ForgetEmptied(file.ino);
}

bool Files::AwaitsFinish() { return inodes_.AnyOpenFileWasEmptied(); }

absl::Status Files::Read(OpenFile& file, uint64_t offset, size_t bytes, PageCache::Sink sink,
                         bool sets_atime) {
  if (sets_atime) inodes_.NoteRead(file);
  ReaderLock lock(file.contents);
  return inodes_.cache().Read(*file.cached, offset, bytes, sink);
}

absl::StatusOr<std::string> Files::ReadString(OpenFile& file, uint64_t offset, size_t bytes,
                                              bool sets_atime) {
  std::string contents;
  const auto append = [&](absl::Span<const iovec> pieces) {
    for (const iovec& piece : pieces) {
      contents.append(static_cast<char*>(piece.iov_base), piece.iov_len);
    }
  };
  RETURN_IF_ERROR(Read(file, offset, bytes, append, sets_atime));
  return contents;
}

absl::StatusOr<size_t> Files::Write(OpenFile& file, uint64_t offset, absl::string_view bytes,
                                    Stamp stamp, Claim claim) {
  if (offset >= kMaxFileSize) return Error(EFBIG);
  bytes = bytes.substr(0, kMaxFileSize - offset);
  inodes_.ftl().Pace(bytes.size());
  WriterLock lock(file.contents);
  PageCache& cache = inodes_.cache();
  absl::StatusOr<size_t> written = cache.Write(*file.cached, offset, bytes, claim);
  const bool short_of_space =
      written.ok() ? *written < bytes.size() : ErrnoOf(written.status()) == ENOSPC;
  const WhenFull when_full = claim == Claim::kAccepted ? WhenFull::kHold : WhenFull::kStop;
  if (short_of_space && (ReclaimSpace() || when_full == WhenFull::kHold)) {
    const size_t done = written.value_or(0);
    const absl::StatusOr<size_t> rest =
        cache.Write(*file.cached, offset + done, bytes.substr(done), claim, when_full);
    if (rest.ok() || done == 0) written = rest.ok() ? done + *rest : rest;
  }
  if (written.ok() && stamp == Stamp::kYes) inodes_.NoteModified(file);
  return written;
}

absl::Status Files::WriteAccepted(OpenFile& file, uint64_t offset, absl::string_view bytes,
                                  Stamp stamp) {
  const absl::StatusOr<size_t> written = Write(file, offset, bytes, stamp, Claim::kAccepted);
  const bool held = inodes_.cache().Holds(file.ino);
  if (held) losses_.NoteHeld(file.ino);
  if (written.ok() && *written == bytes.size()) return held ? Error(ENOSPC) : absl::OkStatus();
  absl::Status cause = written.ok() ? Error(ENOSPC) : written.status();
  losses_.NoteLost(file.ino, bytes.size() - written.value_or(0), cause);
  return cause;
}

absl::StatusOr<SpaceNeeded> Files::SpaceFor(OpenFile& file, uint64_t offset, uint64_t bytes) {
  offset = std::min(offset, kMaxFileSize);
  ReaderLock lock(file.contents);
  return inodes_.cache().SpaceFor(*file.cached, offset, std::min(bytes, kMaxFileSize - offset));
}

absl::StatusOr<FileRecord> Files::Extent(Ino ino) { return inodes_.cache().Stat(ino); }

bool Files::HasOrphans() { return inodes_.has_orphans(); }

bool Files::ReclaimSpace() {
  const bool removed = inodes_.AwaitRemovals();
  if (inodes_.ftl().codec() == Codec::kNone) return removed;
  inodes_.cache().FlushAll().IgnoreError();  // The caller finds out how much space there is.
  return true;
}

absl::StatusOr<size_t> Files::Copy(OpenFile& from, uint64_t from_offset, OpenFile& to,
                                   uint64_t to_offset, size_t bytes) {
  size_t copied = 0;
  while (copied < bytes) {
    const absl::StatusOr<std::string> part =
        ReadString(from, from_offset + copied, std::min(bytes - copied, kCopyBytesAtOnce));
    if (part.ok() && part->empty()) break;
    const absl::StatusOr<size_t> written =
        part.ok() ? Write(to, to_offset + copied, *part) : part.status();
    if (!written.ok()) return copied > 0 ? copied : written;
    copied += *written;
  }
  return copied;
}

absl::Status Files::Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t bytes) {
  const int action = mode & ~FALLOC_FL_KEEP_SIZE;
  if (action != 0 && action != FALLOC_FL_ZERO_RANGE &&
      mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)) {
    return Error(EOPNOTSUPP);
  }
  if (bytes == 0) return Error(EINVAL);
  if (offset > kMaxFileSize || bytes > kMaxFileSize - offset) return Error(EFBIG);
  if (action != FALLOC_FL_PUNCH_HOLE) inodes_.AwaitRemovals();
  WriterLock lock(file.contents);
  RETURN_IF_ERROR(AllocateLocked(file, mode, offset, bytes));
  inodes_.NoteModified(file);
  return absl::OkStatus();
}

absl::Status Files::AllocateLocked(OpenFile& file, int mode, uint64_t offset, uint64_t bytes) {
  PageCache& cache = inodes_.cache();
  ASSIGN_OR_RETURN(const FileRecord before, cache.Stat(file.ino));
  if ((mode & FALLOC_FL_PUNCH_HOLE) != 0) {
    // As on ext4, what is preallocated beyond the page that the file ends in stays.
    if (offset >= before.size) return inodes_.ftl().CheckWritable();
    const uint64_t end = RoundUp(before.size, inodes_.ftl().geometry().page_size);
    return cache.Punch(*file.cached, offset, std::min(bytes, end - offset));
  }
  // First, so that nothing has been zeroed if there is no space.
  RETURN_IF_ERROR(cache.Preallocate(*file.cached, offset, bytes));
  if ((mode & FALLOC_FL_ZERO_RANGE) != 0) RETURN_IF_ERROR(cache.Zero(*file.cached, offset, bytes));
  if ((mode & FALLOC_FL_KEEP_SIZE) != 0 || offset + bytes <= before.size) return absl::OkStatus();
  return cache.Truncate(*file.cached, offset + bytes);
}

absl::StatusOr<uint64_t> Files::Seek(OpenFile& file, uint64_t offset, int whence) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) return Error(EINVAL);
  ReaderLock lock(file.contents);
  ASSIGN_OR_RETURN(const std::optional<uint64_t> found,
                   inodes_.cache().Seek(*file.cached, offset, whence == SEEK_DATA));
  if (!found) return Error(ENXIO);
  return *found;
}

absl::Status Files::Sync(Ino ino) {
  // The times first, so that they share the pages' bundle.
  RETURN_IF_ERROR(inodes_.LogTimes(ino));
  return SyncData(ino);
}

absl::Status Files::SyncData(Ino ino) { return inodes_.cache().Sync(ino); }

}  // namespace alphafs
