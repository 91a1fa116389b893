// fsync, syncfs, and the syncs that flags and options add to other requests.
#include <fcntl.h>
#include <sys/syscall.h>

#include "fs/fuse/control_directory.h"
#include "fs/fuse/operations.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/requester.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// A file that was emptied and rewritten is logged at its release, and any later fsync has to cover
// that. The kernel sends the release only after close(2) has returned, so an fsync can come first.
void AwaitReleaseOfRewrittenFiles(MountContext& mount) {
  if (mount.files.AnyOpenFileWasEmptied()) mount.loop.AwaitQueuedBackgroundRequests();
}

// The kernel has sent the file's dirty pages before this request.
void SyncFile(fuse_req_t raw, fuse_ino_t number, int data_only, fuse_file_info* /*info*/) {
  Answer(raw, Operation::kSync, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    const Ino ino{number};
    // The kernel has told the program of any refused pages before it sends an fsync.
    mount.losses.Forget(ino);
    AwaitReleaseOfRewrittenFiles(mount);
    RETURN_IF_ERROR(data_only != 0 ? mount.files.SyncData(ino) : mount.files.Sync(ino));
    if (mount.writeback && !IsControl(ino)) {
      ASSIGN_OR_RETURN(const Stat stat, mount.attributes.Get(ino));
      mount.kernel_pages.AnnounceBlocks(ino, stat.st_blocks);
    }
    return request.ReplyOk();
  });
}

// The kernel sends SYNCFS for sync(2), syncfs(2) and a remount, to a fuseblk mount only.
Outcome SyncFilesystem(const Request& request) {
  MountContext& mount = request.mount();
  const int64_t call = SystemCallNumberOf(request.thread()).value_or(SYS_syncfs);
  absl::Status status =
      mount.kernel_pages.FetchForSyncfs(/*shares_lock=*/call == SYS_sync || call == SYS_syncfs);
  if (!status.ok()) Log(Severity::kWarning, status.message());
  // A loss is reported once, so it is not spent on a call that drops the answer.
  if (call == SYS_syncfs) status.Update(mount.losses.TakeUnreported());
  RETURN_IF_ERROR(mount.filesystem.SyncAll());
  RETURN_IF_ERROR(status);
  return request.ReplyOk();
}

void AnswerSyncfs(fuse_req_t raw) {
  const Request request(raw);
  request.mount().flusher.NoteSyncfs();
  // The daemon itself calls syncfs only to fetch the kernel's pages, which have arrived by now.
  if (IsDaemonThread(request.thread())) {
    request.ReplyOk();
  } else {
    Answer(raw, Operation::kSync, SyncFilesystem);
  }
}

// sync(2) does not reach every mount, so the root directory stands in for the volume.
void SyncDirectory(fuse_req_t raw, fuse_ino_t ino, int /*data_only*/, fuse_file_info* /*info*/) {
  if (RequestIsSyncfs()) return AnswerSyncfs(raw);
  Answer(raw, Operation::kSync, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    if (Ino{ino} == kRootIno) {
      const absl::Status prepared = PrepareVolumeFlush(request);
      RETURN_IF_ERROR(mount.filesystem.SyncAll());
      RETURN_IF_ERROR(prepared);
    } else {
      AwaitReleaseOfRewrittenFiles(mount);
      RETURN_IF_ERROR(mount.files.Sync(Ino{ino}));
    }
    return request.ReplyOk();
  });
}

}  // namespace

absl::Status SyncIfFlagged(Files& files, Ino ino, int open_flags) {
  if ((open_flags & O_DSYNC) == 0) return absl::OkStatus();  // O_SYNC includes this bit.
  return (open_flags & O_SYNC) == O_SYNC ? files.Sync(ino) : files.SyncData(ino);
}

absl::Status SyncNamesIfConfigured(MountContext& mount) {
  const Controller& controller = mount.controller;
  return controller.sync() || controller.dirsync() ? mount.ftl.Sync() : absl::OkStatus();
}

absl::Status SyncInodeIfConfigured(MountContext& mount, Ino ino) {
  return mount.controller.sync() ? mount.files.Sync(ino) : absl::OkStatus();
}

absl::Status PrepareVolumeFlush(const Request& request) {
  MountContext& mount = request.mount();
  absl::Status status = mount.kernel_pages.FetchForVolumeFlush(request.thread());
  if (!status.ok()) Log(Severity::kWarning, status.message());
  status.Update(mount.losses.TakeUnreported());
  return status;
}

void AddSyncOperations(fuse_lowlevel_ops& operations) {
  operations.fsync = SyncFile;
  operations.fsyncdir = SyncDirectory;
}

}  // namespace alphafs
