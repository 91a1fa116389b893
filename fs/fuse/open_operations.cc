// Opening and releasing files. There is no flush operation, which spares close(2) a round trip.
#include <fcntl.h>

#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/operations.h"
#include "fs/fuse/protection.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/requester.h"
#include "ftl/base/blocking.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Registers the handle, and fills in `info` for the reply.
void AddHandle(const Request& request, Handle handle, fuse_file_info& info) {
  MountContext& mount = request.mount();
  if (mount.flusher.IsOwnThread(request.thread())) handle.flusher_thread = request.thread();
  const bool direct = handle.is_control() || handle.stored().direct;
  info.direct_io = direct;
  info.keep_cache = handle.flusher_thread != 0 ||
                    (!handle.is_control() &&
                     !mount.kernel_pages.TakeSpoiled(handle.stored().file.ino) && !direct);
  mount.handles.Add(std::move(handle), info);
}

void CloseHandle(MountContext& mount, const fuse_file_info& info) {
  const Handle handle = mount.handles.Take(info);
  if (handle.flusher_thread != 0) mount.flusher.NoteMarkerReleased(handle.flusher_thread);
  if (handle.is_control()) return;
  const StoredHandle& stored = handle.stored();
  if (stored.can_dirty_kernel_pages) mount.kernel_pages.NoteClosed(stored.file.ino);
  if (stored.writable()) mount.files.LogIfRewritten(stored.file);
  mount.files.Close(stored.file);
}

absl::Status OpenStored(const Request& request, Ino ino, fuse_file_info& info) {
  MountContext& mount = request.mount();
  const int access = info.flags & O_ACCMODE;
  Stat stat{};  // Only writers need it.
  if (access != O_RDONLY) {
    RETURN_IF_ERROR(mount.ftl.CheckWritable());
    ASSIGN_OR_RETURN(stat, mount.attributes.Get(ino));
    RETURN_IF_ERROR(CheckMayOpen(stat, info.flags));
  }
  const std::string tenant =
      mount.tenants.TenantOf(mount.controller.tenant_key(), ino, request.uid(), request.thread());
  ASSIGN_OR_RETURN(OpenFile * file, mount.files.Open(ino, tenant));
  const StoredHandle handle{
      .file = *file,
      .flags = info.flags,
      .direct = mount.options.kernel_cache == KernelCache::kOff,
      // A writable shared mapping needs a descriptor for both reading and writing.
      .can_dirty_kernel_pages = access == O_RDWR || (access == O_WRONLY && mount.writeback)};
  if (handle.writable()) mount.losses.Forget(ino);
  if (handle.can_dirty_kernel_pages) mount.kernel_pages.NoteOpened(stat, handle.direct);
  AddHandle(request, {.kind = handle}, info);
  return absl::OkStatus();
}

bool IsRootOrMounter(const Request& request) {
  const uid_t user = request.uid();
  return user == 0 || user == getuid();
}

// The file's mode says the same, but an id-mapped mount can make a container's root its owner.
// That root can also mount an overlay, through which every caller seems to have every capability.
bool MayWriteControl(const Request& request) {
  if (!KernelAllowsIdMapping() || IsRootOrMounter(request)) return true;
  return RouteOf(request.thread()) == Route::kDirect &&
         request.caller().HasCapability(CAP_DAC_OVERRIDE);
}

absl::StatusOr<std::unique_ptr<Device>> BeginBackup(const Request& request) {
  // The file's mode says the same, but a capability to read all files gets past that.
  if (!IsRootOrMounter(request)) return Error(EACCES);
  AboutToBlock();
  RETURN_IF_ERROR(PrepareVolumeFlush(request));
  return request.mount().filesystem.BeginBackup();
}

absl::Status OpenControl(const Request& request, Ino ino, fuse_file_info& info) {
  const int access = info.flags & O_ACCMODE;
  if (access != O_RDONLY &&
      (ControlFileOf(ino) != ControlFile::kControl || !MayWriteControl(request))) {
    return Error(EACCES);
  }
  request.mount().sync_probe.Await();  // The statistics tell its answer.
  ControlHandle handle;
  if (ControlFileOf(ino) == ControlFile::kBackup) {
    ASSIGN_OR_RETURN(handle.backup, BeginBackup(request));
  } else if (access != O_WRONLY) {
    handle.snapshot = request.mount().controller.Read(ControlFileOf(ino));
  }
  AddHandle(request, {.kind = std::move(handle)}, info);
  return absl::OkStatus();
}

// The kernel may have cached the attributes before the file's pages could get dirty. This makes it
// drop them if they may no longer be cached.
absl::Status ExpireUncacheableAttributes(const Request& request, Ino ino) {
  MountContext& mount = request.mount();
  ASSIGN_OR_RETURN(const Stat stat, mount.attributes.Get(ino));
  if (request.EntryOf(stat).attr_timeout == 0) mount.kernel_pages.InvalidateAttributes(ino);
  return absl::OkStatus();
}

// The kernel releases a handle only if it has got the reply, so Open and Create close the others.
void Open(fuse_req_t raw, fuse_ino_t number, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino ino{number};
    RETURN_IF_ERROR(IsControl(ino) ? OpenControl(request, ino, *info)
                                   : OpenStored(request, ino, *info));
    absl::Cleanup close = [&] { CloseHandle(request.mount(), *info); };
    if (!IsControl(ino) && HandleOf(info).stored().can_dirty_kernel_pages) {
      RETURN_IF_ERROR(ExpireUncacheableAttributes(request, ino));
    }
    const Replied replied = request.Reply(fuse_reply_open, info);
    if (replied.delivered()) std::move(close).Cancel();
    return replied;
  });
}

void Create(fuse_req_t raw, fuse_ino_t directory, const char* text, mode_t mode,
            fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    ASSIGN_OR_RETURN(const Name name, RequireStored({Ino{directory}, text}));
    const NewNode node{.mode = S_IFREG | (mode & ALLPERMS),
                       .is_journal = mount.space_gate.WouldBeJournal(name.directory, info->flags)};
    ASSIGN_OR_RETURN(const Stat stat,
                     name.name == kTmpfileName
                         ? mount.names.CreateUnnamed(name.directory, node, request.maker())
                         : mount.names.Create(name, node, request.maker()));
    absl::Cleanup forget = [&] { mount.names.Forget(InoOf(stat)); };
    RETURN_IF_ERROR(SyncNamesIfConfigured(mount));
    RETURN_IF_ERROR(OpenStored(request, InoOf(stat), *info));

    const fuse_entry_param entry = request.EntryOf(stat);
    const Replied replied = request.Reply(fuse_reply_create, &entry, info);
    if (replied.delivered()) {
      std::move(forget).Cancel();
    } else {
      CloseHandle(mount, *info);
    }
    return replied;
  });
}

void Release(fuse_req_t raw, fuse_ino_t /*ino*/, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    CloseHandle(request.mount(), *info);
    return request.ReplyOk();
  });
}

}  // namespace

void AddOpenOperations(fuse_lowlevel_ops& operations) {
  operations.open = Open;
  operations.create = Create;
  operations.release = Release;
}

}  // namespace alphafs
