// What is done to the contents of an open file.
#include <fcntl.h>

#include <algorithm>
#include <optional>

#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/open_file.h"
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
                       request.mount().options.sync ? O_SYNC : handle.flags);
}

void Read(fuse_req_t raw, fuse_ino_t /*ino*/, size_t size, off_t offset, fuse_file_info* info) {
  Answer(raw, CountedAs(Operation::kRead, info), [&](const Request& request) -> Outcome {
    const Handle& handle = HandleOf(info);
    if (handle.file == nullptr) {
      // A copy, since the handle can be released as soon as the kernel has the reply.
      return request.ReplyBytes(std::string(absl::ClippedSubstr(handle.snapshot, offset, size)));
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

void Write(fuse_req_t raw, fuse_ino_t /*ino*/, const char* data, size_t size, off_t offset,
           fuse_file_info* info) {
  Answer(raw, CountedAs(Operation::kWrite, info), [&](const Request& request) -> Outcome {
    const Handle& handle = HandleOf(info);
    MountContext& mount = request.mount();
    if (handle.file == nullptr) {
      RETURN_IF_ERROR(
          mount.controller.Execute({data, size}, [&] { return mount.kernel_pages->PushAll(); }));
      return request.Reply(fuse_reply_write, size);
    }
    // Pages from the kernel's cache were written a while ago, and it saw to the privileges then.
    if (info->writepage == 0 && handle.file->maybe_privileged) {
      Caller caller = request.caller();
      caller.keeps_setid = !RequestClearsSetid();
      RETURN_IF_ERROR(DropPrivileges(request, *handle.file, caller));
    }
    Files& files = request.fs().files();
    const Ino ino = handle.file->ino;
    absl::StatusOr<size_t> written =
        files.Write(*handle.file, offset, {data, size}, mount.writeback ? Stamp::kNo : Stamp::kYes);
    if (info->writepage != 0) {
      // The kernel would take a short write of its own pages for a whole one.
      if (written.ok() && *written < size) written = Error(ENOSPC);
      if (!written.ok()) mount.kernel_pages->Refused(ino, written.status());
    }
    RETURN_IF_ERROR(written.status());
    // It follows a synchronous write through its cache with an fsync, but not every direct one.
    if (handle.direct || (info->flags & O_DIRECT) != 0) {
      RETURN_IF_ERROR(SyncAsFlagged(files, ino, info->flags));
    }
    return request.Reply(fuse_reply_write, *written);
  });
}

void Sync(fuse_req_t raw, fuse_ino_t ino, int data_only, fuse_file_info* /*info*/) {
  Answer(raw, Operation::kSync, [&](const Request& request) -> Outcome {
    // The kernel has told the program of refused pages before it gets this far.
    request.mount().kernel_pages->ForgetRefusal(Ino{ino});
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
    RETURN_IF_ERROR(request.fs().files().Allocate(*file, mode, offset, bytes));
    RETURN_IF_ERROR(SyncAsOpened(request, HandleOf(info)));
    return request.ReplyOk();
  });
}

void Seek(fuse_req_t raw, fuse_ino_t /*ino*/, off_t offset, int whence, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(OpenFile * file, FileOf(info, EINVAL));
    request.mount().kernel_pages->Push(file->ino);
    ASSIGN_OR_RETURN(const uint64_t found, request.fs().files().Seek(*file, offset, whence));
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
    ASSIGN_OR_RETURN(const size_t copied,
                     request.fs().files().Copy(*from, from_offset, *to, to_offset,
                                               std::min(bytes, kMostCopyBytes)));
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
