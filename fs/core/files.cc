#include "fs/core/files.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "fs/core/inode_usage.h"
#include "fs/core/losses.h"
#include "fs/core/orphan_remover.h"
#include "fs/core/time_keeper.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

constexpr size_t kCopyBytesAtOnce = kMiB;

}  // namespace

absl::StatusOr<OpenFile*> Files::Open(Ino ino, absl::string_view tenant) {
  ASSIGN_OR_RETURN(PageCache::File cached, cache_.Open(ino, tenant));
  return &usage_.Open(ino, std::move(cached));
}

void Files::Close(OpenFile& file) {
  const Ino ino = file.ino;
  {
    // A read sends its reply before it unlocks the file, so the program's close can overtake it.
    WriterLock wait_for_readers(file.contents);
  }
  if (usage_.Close(file)) orphans_.RemoveIfUnusedOrphan(ino);
}

void Files::LogIfRewritten(OpenFile& file) {
  ReaderLock lock(file.contents);  // Keeps the file from being emptied again meanwhile.
  if (!usage_.WasEmptied(file.ino) || SizeOf(file.ino).value_or(0) == 0) return;
  // A failure shows in the volume's health, and at the next fsync.
  cache_.Flush(file.ino).IgnoreError();
  usage_.ClearEmptied(file.ino);
}

bool Files::AnyOpenFileWasEmptied() const { return usage_.AnyOpenFileWasEmptied(); }

absl::Status Files::Read(OpenFile& file, uint64_t offset, size_t bytes, PageCache::Sink sink,
                         bool sets_atime) {
  if (sets_atime) times_.NoteRead(file);
  ReaderLock lock(file.contents);
  return cache_.Read(*file.cached, offset, bytes, sink);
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

absl::StatusOr<uint64_t> Files::Seek(OpenFile& file, uint64_t offset, int whence) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) return Error(EINVAL);
  ReaderLock lock(file.contents);
  ASSIGN_OR_RETURN(const std::optional<uint64_t> found,
                   cache_.Seek(*file.cached, offset, whence == SEEK_DATA));
  if (!found) return Error(ENXIO);
  return *found;
}

absl::StatusOr<uint64_t> Files::SizeOf(Ino ino) {
  ASSIGN_OR_RETURN(const FileRecord file, cache_.Stat(ino));
  return file.size;
}

absl::StatusOr<size_t> Files::Write(OpenFile& file, uint64_t offset, absl::string_view bytes,
                                    Stamp stamp, Claim claim) {
  if (offset >= kMaxFileSize) return Error(EFBIG);
  bytes = bytes.substr(0, std::min<uint64_t>(bytes.size(), kMaxFileSize - offset));
  ftl_.DelayWriter(bytes.size());
  WriterLock lock(file.contents);
  absl::StatusOr<size_t> written = WriteLocked(file, offset, bytes, claim);
  written_bytes_ += written.value_or(0);
  if (written.ok() && stamp == Stamp::kYes) times_.NoteModified(file);
  return written;
}

// If the space runs out, this reclaims what it can and tries the rest once more. Only that second
// try may leave pages held in memory, and only pages that the kernel has already accepted.
absl::StatusOr<size_t> Files::WriteLocked(OpenFile& file, uint64_t offset, absl::string_view bytes,
                                          Claim claim) {
  absl::StatusOr<size_t> first = cache_.Write(*file.cached, offset, bytes, claim);
  const bool out_of_space = first.ok() ? *first < bytes.size() : ErrnoOf(first.status()) == ENOSPC;
  if (!out_of_space) return first;

  const WhenFull when_full = claim == Claim::kAccepted ? WhenFull::kHold : WhenFull::kStop;
  if (!ReclaimSpace() && when_full == WhenFull::kStop) return first;
  const size_t done = first.value_or(0);
  absl::StatusOr<size_t> rest =
      cache_.Write(*file.cached, offset + done, bytes.substr(done), claim, when_full);
  if (done == 0) return rest;
  return done + rest.value_or(0);
}

absl::Status Files::WriteAccepted(OpenFile& file, uint64_t offset, absl::string_view bytes,
                                  Stamp stamp) {
  const absl::StatusOr<size_t> written = Write(file, offset, bytes, stamp, Claim::kAccepted);
  const bool held = cache_.HasHeldPages(file.ino);
  if (held) losses_.NoteHeld(file.ino);
  if (written.ok() && *written == bytes.size()) return held ? Error(ENOSPC) : absl::OkStatus();
  absl::Status cause = written.ok() ? Error(ENOSPC) : written.status();
  losses_.NoteLost(file.ino, bytes.size() - written.value_or(0), cause);
  return cause;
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
  if (action != FALLOC_FL_PUNCH_HOLE) usage_.AwaitRemovals();
  WriterLock lock(file.contents);
  RETURN_IF_ERROR(AllocateLocked(file, mode, offset, bytes));
  times_.NoteModified(file);
  return absl::OkStatus();
}

absl::Status Files::AllocateLocked(OpenFile& file, int mode, uint64_t offset, uint64_t bytes) {
  ASSIGN_OR_RETURN(const uint64_t size, SizeOf(file.ino));
  if ((mode & FALLOC_FL_PUNCH_HOLE) != 0) {
    // As on ext4, what is preallocated beyond the file's last page stays.
    if (offset >= size) return ftl_.CheckWritable();
    const uint64_t end = RoundUp(size, ftl_.geometry().page_size);
    return cache_.Punch(*file.cached, offset, std::min(bytes, end - offset));
  }
  // Preallocating comes first, so that nothing has been zeroed if there is no space.
  absl::Status preallocated = cache_.Preallocate(*file.cached, offset, bytes);
  if (ErrnoOf(preallocated) == ENOSPC && ReclaimSpace()) {
    preallocated = cache_.Preallocate(*file.cached, offset, bytes);
  }
  RETURN_IF_ERROR(preallocated);
  if ((mode & FALLOC_FL_ZERO_RANGE) != 0) RETURN_IF_ERROR(cache_.Zero(*file.cached, offset, bytes));
  if ((mode & FALLOC_FL_KEEP_SIZE) != 0 || offset + bytes <= size) return absl::OkStatus();
  return cache_.Truncate(*file.cached, offset + bytes);
}

absl::Status Files::Truncate(OpenFile& file, uint64_t old_size, uint64_t new_size) {
  WriterLock lock(file.contents);
  if (new_size == 0 && old_size > 0) usage_.MarkEmptied(file.ino);
  return cache_.Truncate(*file.cached, new_size);
}

absl::Status Files::Sync(Ino ino) {
  // The times are logged first, so that they share the pages' bundle.
  RETURN_IF_ERROR(times_.LogTimes(ino));
  return cache_.Sync(ino);
}

absl::Status Files::SyncData(Ino ino) { return cache_.Sync(ino); }

absl::Status Files::LogContents(Ino ino) { return cache_.Flush(ino); }

absl::StatusOr<SpaceNeeded> Files::SpaceFor(OpenFile& file, uint64_t offset, uint64_t bytes) {
  offset = std::min(offset, kMaxFileSize);
  ReaderLock lock(file.contents);
  return cache_.SpaceFor(*file.cached, offset, std::min(bytes, kMaxFileSize - offset));
}

bool Files::HasOrphans() const { return usage_.has_orphans(); }

bool Files::ReclaimSpace() {
  const bool removed = usage_.AwaitRemovals();
  if (ftl_.codec() == Codec::kNone) return removed;
  cache_.PlaceAll().IgnoreError();  // The caller finds out how much space there is.
  return true;
}

}  // namespace alphafs
