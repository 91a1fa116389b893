// Opening and releasing files. There is no flush operation, which spares close(2) a round trip.
#include <fcntl.h>

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/losses.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/request.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

void Keep(const Request& request, Handle handle, fuse_file_info& info) {
  MountContext& mount = request.mount();
  if (mount.kernel_pages->flusher().IsOwn(request.thread())) handle.marker_of = request.thread();
  info.direct_io = handle.direct;
  info.keep_cache = !handle.direct;
  info.fh = reinterpret_cast<uint64_t>(&mount.handles.Add(std::move(handle)));
}

void Close(MountContext& mount, Handle& open) {
  const Handle handle = mount.handles.Take(open);
  if (handle.marker_of != 0) mount.kernel_pages->flusher().NoteMarker(handle.marker_of);
  if (handle.file == nullptr) return;
  if (handle.can_dirty_kernel_pages) mount.kernel_pages->Closed(handle.file->ino);
  if (handle.writable()) mount.filesystem.files().LogIfRewritten(*handle.file);
  mount.filesystem.files().Close(*handle.file);
}

absl::Status OpenStored(const Request& request, Ino ino, fuse_file_info& info) {
  MountContext& mount = request.mount();
  const int access = info.flags & O_ACCMODE;
  if (access != O_RDONLY) RETURN_IF_ERROR(request.fs().ftl().CheckWritable());
  const fuse_ctx& context = *fuse_req_ctx(request.raw());
  const std::string tenant =
      mount.tenants.Of(mount.controller.tenant_key(), ino, context.uid, context.pid);
  Handle handle{
      .flags = info.flags,
      .direct = mount.options.kernel_cache == KernelCache::kOff,
      // A shared mapping needs both reading and writing.
      .can_dirty_kernel_pages = access == O_RDWR || (access == O_WRONLY && mount.writeback)};
  ASSIGN_OR_RETURN(handle.file, request.fs().files().Open(ino, tenant));
  if (access != O_RDONLY) request.fs().losses().Forget(ino);
  if (handle.can_dirty_kernel_pages) mount.kernel_pages->Opened(ino, handle.direct);
  Keep(request, std::move(handle), info);
  return absl::OkStatus();
}

absl::Status OpenControl(const Request& request, Ino ino, fuse_file_info& info) {
  const int access = info.flags & O_ACCMODE;
  if (access != O_RDONLY && ControlFileOf(ino) != ControlFile::kControl) return Error(EACCES);
  Handle handle{.direct = true};
  if (access != O_WRONLY) handle.snapshot = request.mount().controller.Read(ControlFileOf(ino));
  Keep(request, std::move(handle), info);
  return absl::OkStatus();
}

// The kernel has attributes from before the file's pages could get dirty.
absl::Status ExpireAttributes(const Request& request, Ino ino) {
  ASSIGN_OR_RETURN(const Stat stat, request.fs().attributes().Get(ino));
  if (request.EntryOf(stat).attr_timeout == 0)
    request.mount().kernel_pages->InvalidateAttributes(ino);
  return absl::OkStatus();
}

void Open(fuse_req_t raw, fuse_ino_t number, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino ino{number};
    RETURN_IF_ERROR(IsControl(ino) ? OpenControl(request, ino, *info)
                                   : OpenStored(request, ino, *info));
    Handle& handle = HandleOf(info);
    absl::Cleanup close = [&] { Close(request.mount(), handle); };
    if (handle.can_dirty_kernel_pages) RETURN_IF_ERROR(ExpireAttributes(request, ino));
    const Replied replied = request.Reply(fuse_reply_open, info);
    if (replied.delivered()) std::move(close).Cancel();
    return replied;
  });
}

void Create(fuse_req_t raw, fuse_ino_t directory, const char* text, mode_t mode,
            fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const Name name, Request::Stored(directory, text));
    Names& names = request.fs().names();
    const NewNode node{.mode = S_IFREG | (mode & ALLPERMS)};
    ASSIGN_OR_RETURN(const Stat stat,
                     name.name == kUnnamed
                         ? names.CreateUnnamed(name.directory, node, request.caller())
                         : names.Create(name, node, request.caller()));
    absl::Cleanup forget = [&] { names.Forget(InoOf(stat)); };
    RETURN_IF_ERROR(request.SyncIfAsked());
    RETURN_IF_ERROR(OpenStored(request, InoOf(stat), *info));

    const fuse_entry_param entry = request.EntryOf(stat);
    const Replied replied = request.Reply(fuse_reply_create, &entry, info);
    if (replied.delivered()) {
      std::move(forget).Cancel();
    } else {
      Close(request.mount(), HandleOf(info));
    }
    return replied;
  });
}

void Release(fuse_req_t raw, fuse_ino_t /*ino*/, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    Close(request.mount(), HandleOf(info));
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
