// Reading and writing open files.
#include <fcntl.h>

#include <memory>
#include <optional>
#include <string>

#include "fs/core/files.h"
#include "fs/fuse/direct_writes.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/request.h"
#include "ftl/base/kernel_page.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// Watching a mount must not show up among its reads, nor a flush as its slowest write.
Operation CountedAs(Operation operation, fuse_file_info* info) {
  return HandleOf(info).file != nullptr ? operation : Operation::kOther;
}

// Null unless the file bypasses the kernel's cache and yet may be mapped for writing.
std::shared_ptr<DirectWrites> DirectWritesOf(const Request& request, const Handle& handle) {
  if (!handle.direct) return nullptr;
  const std::optional<KernelPages::File> file =
      request.mount().kernel_pages->Find(handle.file->ino);
  return file ? file->direct_writes : nullptr;
}

Outcome ReplyContents(const Request& request, const fuse_file_info& info, uint64_t offset,
                      size_t bytes) {
  std::optional<Replied> replied;
  const auto reply = [&](absl::Span<const iovec> pieces) {
    replied = request.Reply(fuse_reply_iov, pieces.data(), static_cast<int>(pieces.size()));
  };
  const bool sets_atime = (info.flags & O_NOATIME) == 0 && (info.flags & O_ACCMODE) != O_WRONLY;
  RETURN_IF_ERROR(
      request.fs().files().Read(*HandleOf(&info).file, offset, bytes, reply, sets_atime));
  return *replied;
}

void Read(fuse_req_t raw, fuse_ino_t /*ino*/, size_t size, off_t offset, fuse_file_info* info) {
  Answer(raw, CountedAs(Operation::kRead, info), [&](const Request& request) -> Outcome {
    const Handle& handle = HandleOf(info);
    if (handle.file == nullptr) {
      // A copy, since the handle can be released as soon as the kernel has the reply.
      return request.ReplyBytes(std::string(absl::ClippedSubstr(handle.snapshot, offset, size)));
    }
    // Only a read that bypasses the kernel's cache names the owner of locks.
    if (info->lock_owner != 0) return ReplyContents(request, *info, offset, size);
    RETURN_IF_ERROR(request.mount().space->AdmitRead(handle, offset, size, request.thread()));
    const std::shared_ptr<DirectWrites> direct = DirectWritesOf(request, handle);
    if (!direct) return ReplyContents(request, *info, offset, size);
    MutexLock lock(direct->mutex);
    direct->NoteRead({static_cast<uint64_t>(offset), offset + size});
    return ReplyContents(request, *info, offset, size);
  });
}

// For pages from the kernel's cache. They were written a while ago, and the kernel saw to the
// privileges then. It would take a short write for a whole one.
absl::StatusOr<size_t> WriteBack(const Request& request, const Handle& handle, uint64_t offset,
                                 absl::string_view bytes, Stamp stamp) {
  KernelPages& kernel_pages = *request.mount().kernel_pages;
  kernel_pages.flusher().NoteWrite();
  request.mount().space->WatchesWrites(bytes.size());
  Files& files = request.fs().files();
  absl::Status status;
  if (const std::shared_ptr<DirectWrites> direct = DirectWritesOf(request, handle)) {
    MutexLock lock(direct->mutex);
    for (const auto [start, end] : direct->CurrentParts({offset, offset + bytes.size()})) {
      status.Update(files.WriteAccepted(*handle.file, start,
                                        bytes.substr(start - offset, end - start), stamp));
    }
  } else {
    status = files.WriteAccepted(*handle.file, offset, bytes, stamp);
  }
  kernel_pages.NoteSentPages(handle.file->ino, offset + bytes.size(),
                             request.fs().ftl().used_bytes());
  RETURN_IF_ERROR(status);
  return bytes.size();
}

absl::StatusOr<size_t> WriteAndNote(const Request& request, const Handle& handle, uint64_t offset,
                                    absl::string_view bytes, Stamp stamp) {
  const auto [claim, count] =
      request.mount().space->PrepareWrite(handle, offset, bytes.size(), request.thread());
  bytes = bytes.substr(0, count);
  Files& files = request.fs().files();
  const std::shared_ptr<DirectWrites> direct = DirectWritesOf(request, handle);
  if (!direct) return files.Write(*handle.file, offset, bytes, stamp, claim);
  MutexLock lock(direct->mutex);
  ASSIGN_OR_RETURN(const size_t written, files.Write(*handle.file, offset, bytes, stamp, claim));
  direct->NoteWrite({offset, offset + written});
  return written;
}

// For a write whose bytes the kernel has copied into its cache. It puts back any that the kernel
// has wiped since, as making room for the write can cause. The writer has the file locked
// meanwhile.
absl::StatusOr<size_t> WriteCached(const Request& request, const Handle& handle, uint64_t offset,
                                   absl::string_view bytes, Stamp stamp) {
  KernelPages& kernel_pages = *request.mount().kernel_pages;
  const Ino ino = handle.file->ino;
  kernel_pages.TakeCutPage(ino);  // An earlier one has nothing to do with this write.
  absl::StatusOr<size_t> written = WriteAndNote(request, handle, offset, bytes, stamp);
  if (const std::optional<uint64_t> cut = kernel_pages.TakeCutPage(ino)) {
    const size_t count = RoundUp(*cut, KernelPageSize()) - *cut;
    ASSIGN_OR_RETURN(const std::string rest, request.fs().files().ReadString(
                                                 *handle.file, *cut, count, /*sets_atime=*/false));
    if (!rest.empty()) kernel_pages.Store(ino, *cut, rest);
  }
  return written;
}

// For a program that waits for the result. `flags` are its open flags as they are now.
absl::StatusOr<size_t> WriteThrough(const Request& request, const Handle& handle, int flags,
                                    uint64_t offset, absl::string_view bytes, Stamp stamp) {
  if (handle.file->maybe_privileged) {
    Caller caller = request.caller();
    caller.keeps_setid = !RequestClearsSetid();
    RETURN_IF_ERROR(DropPrivileges(request, *handle.file, caller));
  }
  const bool cached = !handle.direct && (flags & O_DIRECT) == 0;
  ASSIGN_OR_RETURN(const size_t written,
                   (cached ? WriteCached : WriteAndNote)(request, handle, offset, bytes, stamp));
  // The kernel follows a synchronous write through its cache with an fsync, but not every direct
  // one. It knows nothing of the option `sync` if that was set through the control file.
  const bool sync_follows = cached && (flags & O_DSYNC) != 0;
  if (request.mount().controller.sync()) flags |= O_DSYNC;
  if (!sync_follows) RETURN_IF_ERROR(SyncAsFlagged(request.fs().files(), handle.file->ino, flags));
  return written;
}

void Write(fuse_req_t raw, fuse_ino_t /*ino*/, const char* data, size_t size, off_t offset,
           fuse_file_info* info) {
  Answer(raw, CountedAs(Operation::kWrite, info), [&](const Request& request) -> Outcome {
    const Handle& handle = HandleOf(info);
    const absl::string_view bytes(data, size);
    if (handle.file == nullptr) {
      RETURN_IF_ERROR(
          request.mount().controller.Execute(bytes, [&] { return FetchForFlush(request); }));
      return request.Reply(fuse_reply_write, size);
    }
    const Stamp stamp = request.mount().writeback ? Stamp::kNo : Stamp::kYes;
    ASSIGN_OR_RETURN(const size_t written,
                     info->writepage != 0
                         ? WriteBack(request, handle, offset, bytes, stamp)
                         : WriteThrough(request, handle, info->flags, offset, bytes, stamp));
    return request.Reply(fuse_reply_write, written);
  });
}

}  // namespace

void AddReadWriteOperations(fuse_lowlevel_ops& operations) {
  operations.read = Read;
  operations.write = Write;
}

}  // namespace alphafs
