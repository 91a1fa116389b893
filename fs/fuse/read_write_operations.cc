// Reading and writing open files.
//
// A WRITE request is one of two things. In a *write-through* a program waits in write(2) for the
// result, so the daemon can refuse it. In a *write-back* the kernel hands over dirty pages of its
// cache, which it accepted from a program earlier, so a refusal loses data.
#include <fcntl.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "fs/control/backup_file.h"
#include "fs/fuse/direct_writes.h"
#include "fs/fuse/operations.h"
#include "fs/fuse/protection.h"
#include "fs/fuse/protocol.h"
#include "ftl/base/kernel_page.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Reading the statistics must not count among the mount's reads, nor a `flush` command as its
// slowest write.
Operation CountedAs(Operation operation, const Handle& handle) {
  return handle.is_control() ? Operation::kOther : operation;
}

// Null unless the file bypasses the kernel's cache and yet may be mapped for writing.
std::shared_ptr<DirectWrites> DirectWritesOf(MountContext& mount, const StoredHandle& handle) {
  if (!handle.direct) return nullptr;
  const std::optional<KernelPages::File> file = mount.kernel_pages.Find(handle.file.ino);
  return file ? file->direct_writes : nullptr;
}

// Replies while the bytes lie in the cache's frames, which saves a copy.
Outcome ReadAndReply(const Request& request, OpenFile& file, int flags, uint64_t offset,
                     size_t bytes) {
  std::optional<Replied> replied;
  const auto reply = [&](absl::Span<const iovec> pieces) {
    replied = request.Reply(fuse_reply_iov, pieces.data(), static_cast<int>(pieces.size()));
  };
  const bool sets_atime = (flags & O_NOATIME) == 0 && (flags & O_ACCMODE) != O_WRONLY;
  RETURN_IF_ERROR(request.mount().files.Read(file, offset, bytes, reply, sets_atime));
  return *replied;
}

// For a read into the kernel's cache, where a program may then store to the page through a mapping.
Outcome FillKernelCache(const Request& request, const StoredHandle& handle, int flags,
                        uint64_t offset, size_t bytes) {
  MountContext& mount = request.mount();
  RETURN_IF_ERROR(mount.space_gate.AdmitRead(handle, offset, bytes, request.thread()));
  const std::shared_ptr<DirectWrites> direct = DirectWritesOf(mount, handle);
  if (!direct) return ReadAndReply(request, handle.file, flags, offset, bytes);
  MutexLock lock(direct->mutex);
  direct->NoteRead({offset, offset + bytes});
  return ReadAndReply(request, handle.file, flags, offset, bytes);
}

void Read(fuse_req_t raw, fuse_ino_t /*ino*/, size_t size, off_t offset, fuse_file_info* info) {
  const Handle& handle = HandleOf(info);
  Answer(raw, CountedAs(Operation::kRead, handle), [&](const Request& request) -> Outcome {
    if (handle.is_control() && handle.control().backup) {
      ASSIGN_OR_RETURN(const std::string part,
                       ReadBackupFile(*handle.control().backup, offset, size));
      return request.ReplyBytes(part);
    }
    if (handle.is_control()) {
      // A copy, since the handle can be released as soon as the kernel has the reply.
      const std::string& text = handle.control().snapshot;
      const std::string part = text.substr(std::min<uint64_t>(offset, text.size()), size);
      return request.ReplyBytes(part);
    }
    // The kernel names a lock owner only for a read that bypasses its cache.
    const bool bypasses_kernel_cache = info->lock_owner != 0;
    return bypasses_kernel_cache
               ? ReadAndReply(request, handle.stored().file, info->flags, offset, size)
               : FillKernelCache(request, handle.stored(), info->flags, offset, size);
  });
}

// A kernel that buffers writes keeps the mtime itself.
Stamp StampOf(const MountContext& mount) { return mount.writeback ? Stamp::kNo : Stamp::kYes; }

// Stores a part of a write-back, but for what the file's flags protect.
absl::Status WriteUnprotected(MountContext& mount, OpenFile& file, uint64_t offset,
                              absl::string_view bytes) {
  const absl::StatusOr<ProtectedPart> part = ProtectedPartOf(mount, file, offset, bytes);
  if (!part.ok()) {
    mount.losses.NoteLost(file.ino, bytes.size(), part.status());
    return part.status();
  }
  if (part->changed) mount.kernel_pages.NoteSpoiled(file.ino);
  if (part->bytes < bytes.size()) {
    RETURN_IF_ERROR(mount.files.WriteAccepted(file, offset + part->bytes, bytes.substr(part->bytes),
                                              StampOf(mount)));
  }
  return part->changed ? Error(EPERM) : absl::OkStatus();
}

// Writes all of the bytes or fails, since the kernel would take a short write-back for a whole one.
// Setuid bits and capabilities were dealt with when the program wrote.
absl::StatusOr<size_t> WriteBack(MountContext& mount, const StoredHandle& handle, uint64_t offset,
                                 absl::string_view bytes) {
  mount.flusher.NoteWriteBack();
  mount.space_gate.WatchWritesIfNearlyFull(bytes.size());
  absl::Status status;
  if (const std::shared_ptr<DirectWrites> direct = DirectWritesOf(mount, handle)) {
    MutexLock lock(direct->mutex);
    for (const auto [start, end] : direct->UpToDateParts({offset, offset + bytes.size()})) {
      const absl::string_view part = bytes.substr(start - offset, end - start);
      status.Update(WriteUnprotected(mount, handle.file, start, part));
    }
  } else {
    status = WriteUnprotected(mount, handle.file, offset, bytes);
  }
  mount.kernel_pages.NoteWriteBack(handle.file.ino, offset + bytes.size(), mount.ftl.used_bytes());
  RETURN_IF_ERROR(status);
  return bytes.size();
}

// Writes as many of the bytes as the SpaceGate permits and the volume has room for.
absl::StatusOr<size_t> WriteWhatFits(const Request& request, const StoredHandle& handle,
                                     uint64_t offset, absl::string_view bytes) {
  MountContext& mount = request.mount();
  const SpaceGate::Permit permit =
      mount.space_gate.PrepareWrite(handle, offset, bytes.size(), request.thread());
  const auto write = [&] {
    return mount.files.Write(handle.file, offset, bytes.substr(0, permit.bytes), StampOf(mount),
                             permit.claim);
  };
  const std::shared_ptr<DirectWrites> direct = DirectWritesOf(mount, handle);
  if (!direct) return write();
  MutexLock lock(direct->mutex);
  ASSIGN_OR_RETURN(const size_t written, write());
  direct->NoteWrite({offset, offset + written});
  return written;
}

// For a write-through whose bytes the kernel has also copied into its cache. If the kernel writes
// back the file's last page meanwhile, as making room can cause, it zeroes the appended bytes in
// its copy; this puts them back. The kernel keeps other writers off the file until the reply.
absl::StatusOr<size_t> WriteCached(const Request& request, const StoredHandle& handle,
                                   uint64_t offset, absl::string_view bytes) {
  MountContext& mount = request.mount();
  const Ino ino = handle.file.ino;
  const uint64_t tails_before = mount.kernel_pages.zeroed_tails();
  absl::StatusOr<size_t> written = WriteWhatFits(request, handle, offset, bytes);
  if (const std::optional<uint64_t> start = mount.kernel_pages.TailZeroedSince(ino, tails_before)) {
    const size_t count = RoundUp(*start, KernelPageSize()) - *start;
    ASSIGN_OR_RETURN(const std::string tail,
                     mount.files.ReadString(handle.file, *start, count, /*sets_atime=*/false));
    if (!tail.empty()) mount.kernel_pages.Store(ino, *start, tail);
  }
  return written;
}

// `flags` are the descriptor's open flags as they are now, which fcntl(2) may have changed.
absl::StatusOr<size_t> WriteForProgram(const Request& request, const StoredHandle& handle,
                                       int flags, uint64_t offset, absl::string_view bytes) {
  MountContext& mount = request.mount();
  RETURN_IF_ERROR(CheckMayWrite(mount, handle, flags, offset));
  if (handle.file.maybe_privileged) {
    Caller caller = request.caller();
    caller.keeps_setid = !RequestClearsSetid();
    RETURN_IF_ERROR(DropPrivileges(mount, handle.file, caller));
  }
  const bool cached = !handle.direct && (flags & O_DIRECT) == 0;
  ASSIGN_OR_RETURN(const size_t written, cached ? WriteCached(request, handle, offset, bytes)
                                                : WriteWhatFits(request, handle, offset, bytes));
  // The kernel follows a synchronous write through its cache with an fsync, but not every direct
  // write.
  const bool kernel_will_send_fsync = cached && (flags & O_DSYNC) != 0;
  if (kernel_will_send_fsync) return written;
  // The kernel knows nothing of the option `sync` if that was set through the control file.
  if (mount.controller.sync()) flags |= O_DSYNC;
  RETURN_IF_ERROR(SyncIfFlagged(mount.files, handle.file.ino, flags));
  return written;
}

void Write(fuse_req_t raw, fuse_ino_t /*ino*/, const char* data, size_t size, off_t offset,
           fuse_file_info* info) {
  const Handle& handle = HandleOf(info);
  Answer(raw, CountedAs(Operation::kWrite, handle), [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    const absl::string_view bytes(data, size);
    if (handle.is_control()) {
      RETURN_IF_ERROR(mount.controller.Execute(bytes, [&] { return PrepareVolumeFlush(request); }));
      return request.Reply(fuse_reply_write, size);
    }
    ASSIGN_OR_RETURN(const size_t written,
                     info->writepage != 0
                         ? WriteBack(mount, handle.stored(), offset, bytes)
                         : WriteForProgram(request, handle.stored(), info->flags, offset, bytes));
    return request.Reply(fuse_reply_write, written);
  });
}

}  // namespace

void AddReadWriteOperations(fuse_lowlevel_ops& operations) {
  operations.read = Read;
  operations.write = Write;
}

}  // namespace alphafs
