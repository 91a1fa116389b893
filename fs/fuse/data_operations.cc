// fallocate, lseek and copy_file_range. Control files allow none of them.
#include <fcntl.h>

#include <algorithm>

#include "fs/fuse/operations.h"
#include "fs/fuse/protection.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The reply has 32 bits for the count.
constexpr size_t kMaxCopyBytes = size_t{1} << 30;

// For a change whose request carries no open flags, and which the kernel follows with no fsync.
absl::Status SyncIfOpenedSynchronous(MountContext& mount, const StoredHandle& handle) {
  return SyncIfFlagged(mount.files, handle.file.ino,
                       mount.controller.sync() ? O_SYNC : handle.flags);
}

void Allocate(fuse_req_t raw, fuse_ino_t /*ino*/, int mode, off_t offset, off_t bytes,
              fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (HandleOf(info).is_control()) return Error(EOPNOTSUPP);
    MountContext& mount = request.mount();
    const StoredHandle& handle = HandleOf(info).stored();
    RETURN_IF_ERROR(CheckMayAllocate(mount, handle, mode));
    RETURN_IF_ERROR(DropPrivileges(mount, handle.file, request.caller()));
    const bool punches = (mode & FALLOC_FL_PUNCH_HOLE) != 0;
    if (!punches) mount.space_gate.PrepareAllocation(bytes, request.thread());
    RETURN_IF_ERROR(mount.files.Allocate(handle.file, mode, offset, bytes));
    if (punches) mount.kernel_pages.SetKnownWritten(handle.file.ino, false);
    RETURN_IF_ERROR(SyncIfOpenedSynchronous(mount, handle));
    return request.ReplyOk();
  });
}

// Answers as if the file had no holes, which lseek(2) always allows.
absl::StatusOr<uint64_t> SeekWithoutHoles(Files& files, Ino ino, uint64_t offset, int whence) {
  ASSIGN_OR_RETURN(const uint64_t size, files.SizeOf(ino));
  if (offset >= size) return Error(ENXIO);
  return whence == SEEK_DATA ? offset : size;
}

// The kernel sends only SEEK_DATA and SEEK_HOLE, and its dirty pages may have filled holes.
void Seek(fuse_req_t raw, fuse_ino_t /*ino*/, off_t offset, int whence, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (HandleOf(info).is_control()) return Error(EINVAL);
    MountContext& mount = request.mount();
    OpenFile& file = HandleOf(info).stored().file;
    const bool fetched = mount.kernel_pages.FetchForFile(file.ino, request.thread()).ok();
    // If the kernel buffers writes, not even the file's size is known without its pages.
    if (!fetched && mount.writeback) return Error(EINVAL);
    ASSIGN_OR_RETURN(const uint64_t found,
                     fetched ? mount.files.Seek(file, offset, whence)
                             : SeekWithoutHoles(mount.files, file.ino, offset, whence));
    return request.Reply(fuse_reply_lseek, static_cast<off_t>(found));
  });
}

void Copy(fuse_req_t raw, fuse_ino_t /*from_ino*/, off_t from_offset, fuse_file_info* from_info,
          fuse_ino_t /*to_ino*/, off_t to_offset, fuse_file_info* to_info, size_t bytes,
          int /*flags*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (HandleOf(from_info).is_control() || HandleOf(to_info).is_control()) return Error(EINVAL);
    MountContext& mount = request.mount();
    const StoredHandle& from = HandleOf(from_info).stored();
    const StoredHandle& to = HandleOf(to_info).stored();
    // The kernel copies to no descriptor that has O_APPEND.
    RETURN_IF_ERROR(CheckMayWrite(mount, to, /*current_flags=*/0, to_offset));
    RETURN_IF_ERROR(DropPrivileges(mount, to.file, request.caller()));
    ASSIGN_OR_RETURN(const uint64_t source_size, mount.files.SizeOf(from.file.ino));
    const uint64_t available = source_size - std::min<uint64_t>(source_size, from_offset);
    const size_t count = std::min<uint64_t>({bytes, available, kMaxCopyBytes});
    // This only makes room. A copy always counts as new data, so the permit is not used.
    mount.space_gate.PrepareWrite(to, to_offset, count, request.thread());
    ASSIGN_OR_RETURN(const size_t copied,
                     mount.files.Copy(from.file, from_offset, to.file, to_offset, count));
    RETURN_IF_ERROR(SyncIfOpenedSynchronous(mount, to));
    return request.Reply(fuse_reply_write, copied);
  });
}

}  // namespace

void AddDataOperations(fuse_lowlevel_ops& operations) {
  operations.fallocate = Allocate;
  operations.lseek = Seek;
  operations.copy_file_range = Copy;
}

}  // namespace alphafs
