// What is done to the contents of an open file, besides reading and writing.
#include <fcntl.h>

#include <algorithm>

#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/losses.h"
#include "fs/fuse/control_directory.h"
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

// For changes whose requests come without flags, and which the kernel follows with no fsync.
absl::Status SyncAsOpened(const Request& request, const Handle& handle) {
  return SyncAsFlagged(request.fs().files(), handle.file->ino,
                       request.mount().controller.sync() ? O_SYNC : handle.flags);
}

void Sync(fuse_req_t raw, fuse_ino_t ino, int data_only, fuse_file_info* /*info*/) {
  Answer(raw, Operation::kSync, [&](const Request& request) -> Outcome {
    // The kernel has told the program of refused pages before it gets this far.
    request.fs().losses().Forget(Ino{ino});
    AwaitRewrittenFiles(request);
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
  ASSIGN_OR_RETURN(const uint64_t size, files.SizeOf(ino));
  if (offset >= size) return Error(ENXIO);
  return whence == SEEK_DATA ? offset : size;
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
    ASSIGN_OR_RETURN(const uint64_t source_size, files.SizeOf(from->ino));
    const uint64_t left = source_size - std::min<uint64_t>(source_size, from_offset);
    const size_t count = std::min<uint64_t>({bytes, left, kMostCopyBytes});
    request.mount().space->PrepareWrite(HandleOf(to_info), to_offset, count, request.thread());
    ASSIGN_OR_RETURN(const size_t copied, files.Copy(*from, from_offset, *to, to_offset, count));
    RETURN_IF_ERROR(SyncAsOpened(request, HandleOf(to_info)));
    return request.Reply(fuse_reply_write, copied);
  });
}

}  // namespace

void AddDataOperations(fuse_lowlevel_ops& operations) {
  operations.fsync = Sync;
  operations.fallocate = Allocate;
  operations.lseek = Seek;
  operations.copy_file_range = Copy;
}

}  // namespace alphafs
