// What is done to the contents of an open file.
#include <fcntl.h>

#include <algorithm>
#include <optional>

#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/losses.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/request.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The reply has 32 bits for the count.
constexpr size_t kMostCopyBytes = size_t{1} << 30;

// Control files can only be read and written.
absl::StatusOr<OpenFile*> FileOf(const fuse_file_info* info, int error) {
  if (HandleOf(info).file == nullptr) return Error(error);
  return HandleOf(info).file;
}

// Watching a mount must not show up among its reads, nor a flush as its slowest write.
Operation CountedAs(Operation operation, fuse_file_info* info) {
  return HandleOf(info).file != nullptr ? operation : Operation::kOther;
}

// Does what O_SYNC or O_DSYNC among the open flags ask for.
absl::Status SyncAsFlagged(Files& files, Ino ino, int flags) {
  if ((flags & O_DSYNC) == 0) return absl::OkStatus();
  return (flags & O_SYNC) == O_SYNC ? files.Sync(ino) : files.SyncData(ino);
}

// For changes whose requests come without flags, and which the kernel follows with no fsync.
absl::Status SyncAsOpened(const Request& request, const Handle& handle) {
  return SyncAsFlagged(request.fs().files(), handle.file->ino,
                       request.mount().controller.sync() ? O_SYNC : handle.flags);
}

void Read(fuse_req_t raw, fuse_ino_t /*ino*/, size_t size, off_t offset, fuse_file_info* info) {
  Answer(raw, CountedAs(Operation::kRead, info), [&](const Request& request) -> Outcome {
    const Handle& handle = HandleOf(info);
    if (handle.file == nullptr) {
      // A copy, since the handle can be released as soon as the kernel has the reply.
      return request.ReplyBytes(std::string(absl::ClippedSubstr(handle.snapshot, offset, size)));
    }
    // Only a read that bypasses the kernel's cache names the owner of locks.
    if (info->lock_owner == 0) {
      RETURN_IF_ERROR(request.mount().space->AdmitRead(handle, offset, size, request.thread()));
    }
    std::optional<Replied> replied;
    const auto reply = [&](absl::Span<const iovec> pieces) {
      replied = request.Reply(fuse_reply_iov, pieces.data(), static_cast<int>(pieces.size()));
    };
    const bool sets_atime = (info->flags & O_NOATIME) == 0 && (info->flags & O_ACCMODE) != O_WRONLY;
    RETURN_IF_ERROR(request.fs().files().Read(*handle.file, offset, size, reply, sets_atime));
    return *replied;
  });
}

// For pages from the kernel's cache. They were written a while ago, and the kernel saw to the
// privileges then. It would take a short write for a whole one.
absl::StatusOr<size_t> WriteBack(const Request& request, OpenFile& file, uint64_t offset,
                                 absl::string_view bytes, Stamp stamp) {
  request.mount().kernel_pages->NoteSentPages(file.ino);
  request.mount().space->WatchesWrites(bytes.size());
  RETURN_IF_ERROR(request.fs().files().WriteAccepted(file, offset, bytes, stamp));
  return bytes.size();
}

// For a program that waits for the result. `flags` are its open flags as they are now.
absl::StatusOr<size_t> WriteThrough(const Request& request, const Handle& handle, int flags,
                                    uint64_t offset, absl::string_view bytes, Stamp stamp) {
  if (handle.file->maybe_privileged) {
    Caller caller = request.caller();
    caller.keeps_setid = !RequestClearsSetid();
    RETURN_IF_ERROR(DropPrivileges(request, *handle.file, caller));
  }
  MountContext& mount = request.mount();
  Files& files = request.fs().files();
  const Claim claim = mount.space->PrepareWrite(handle, offset, bytes.size(), request.thread());
  ASSIGN_OR_RETURN(const size_t written, files.Write(*handle.file, offset, bytes, stamp, claim));
  // The kernel follows a synchronous write through its cache with an fsync, but not every direct
  // one. It knows nothing of the option `sync` if that was set through the control file.
  const bool sync_follows = !handle.direct && (flags & O_DIRECT) == 0 && (flags & O_DSYNC) != 0;
  if (!sync_follows) {
    RETURN_IF_ERROR(
        SyncAsFlagged(files, handle.file->ino, flags | (mount.controller.sync() ? O_DSYNC : 0)));
  }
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
                         ? WriteBack(request, *handle.file, offset, bytes, stamp)
                         : WriteThrough(request, handle, info->flags, offset, bytes, stamp));
    return request.Reply(fuse_reply_write, written);
  });
}

void Sync(fuse_req_t raw, fuse_ino_t ino, int data_only, fuse_file_info* /*info*/) {
  Answer(raw, Operation::kSync, [&](const Request& request) -> Outcome {
    // The kernel has told the program of refused pages before it gets this far.
    request.fs().losses().Forget(Ino{ino});
    RETURN_IF_ERROR(
        SyncAsFlagged(request.fs().files(), Ino{ino}, data_only != 0 ? O_DSYNC : O_SYNC));
    if (request.mount().writeback && !IsControl(Ino{ino})) {
      ASSIGN_OR_RETURN(const Stat stat, request.fs().attributes().Get(Ino{ino}));
      request.mount().kernel_pages->AnnounceBlocks(Ino{ino}, stat.st_blocks);
    }
    return request.ReplyOk();
  });
}

void Allocate(fuse_req_t raw, fuse_ino_t /*ino*/, int mode, off_t offset, off_t bytes,
              fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(OpenFile * file, FileOf(info, EOPNOTSUPP));
    RETURN_IF_ERROR(DropPrivileges(request, *file, request.caller()));
    const bool punches = (mode & FALLOC_FL_PUNCH_HOLE) != 0;
    if (!punches) request.mount().space->PrepareAllocation(bytes, request.thread());
    RETURN_IF_ERROR(request.fs().files().Allocate(*file, mode, offset, bytes));
    if (punches) request.mount().kernel_pages->SetHasData(file->ino, false);
    RETURN_IF_ERROR(SyncAsOpened(request, HandleOf(info)));
    return request.ReplyOk();
  });
}

// It is never wrong to say that a file has no holes.
absl::StatusOr<uint64_t> SeekWithoutHoles(Files& files, Ino ino, uint64_t offset, int whence) {
  ASSIGN_OR_RETURN(const FileRecord file, files.Extent(ino));
  if (offset >= file.size) return Error(ENXIO);
  return whence == SEEK_DATA ? offset : file.size;
}

void Seek(fuse_req_t raw, fuse_ino_t /*ino*/, off_t offset, int whence, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(OpenFile * file, FileOf(info, EINVAL));
    Files& files = request.fs().files();
    const bool fetched = request.mount().kernel_pages->Fetch(file->ino, request.thread()).ok();
    // Under writeback not even the file's size is known then.
    if (!fetched && request.mount().writeback) return Error(EINVAL);
    ASSIGN_OR_RETURN(const uint64_t found,
                     fetched ? files.Seek(*file, offset, whence)
                             : SeekWithoutHoles(files, file->ino, offset, whence));
    return request.Reply(fuse_reply_lseek, static_cast<off_t>(found));
  });
}

void Copy(fuse_req_t raw, fuse_ino_t /*from_ino*/, off_t from_offset, fuse_file_info* from_info,
          fuse_ino_t /*to_ino*/, off_t to_offset, fuse_file_info* to_info, size_t bytes,
          int /*flags*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(OpenFile * from, FileOf(from_info, EINVAL));
    ASSIGN_OR_RETURN(OpenFile * to, FileOf(to_info, EINVAL));
    RETURN_IF_ERROR(DropPrivileges(request, *to, request.caller()));
    Files& files = request.fs().files();
    ASSIGN_OR_RETURN(const FileRecord source, files.Extent(from->ino));
    const uint64_t left = source.size - std::min<uint64_t>(source.size, from_offset);
    const size_t count = std::min<uint64_t>({bytes, left, kMostCopyBytes});
    request.mount().space->PrepareWrite(HandleOf(to_info), to_offset, count, request.thread());
    ASSIGN_OR_RETURN(const size_t copied, files.Copy(*from, from_offset, *to, to_offset, count));
    RETURN_IF_ERROR(SyncAsOpened(request, HandleOf(to_info)));
    return request.Reply(fuse_reply_write, copied);
  });
}

}  // namespace

void AddDataOperations(fuse_lowlevel_ops& operations) {
  operations.read = Read;
  operations.write = Write;
  operations.fsync = Sync;
  operations.fallocate = Allocate;
  operations.lseek = Seek;
  operations.copy_file_range = Copy;
}

}  // namespace alphafs
