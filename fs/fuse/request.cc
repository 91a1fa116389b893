#include "fs/fuse/request.h"

#include <algorithm>
#include <vector>

#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/losses.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/requester.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

bool IsInGroup(fuse_req_t request, gid_t group) {
  std::vector<gid_t> groups(std::max(0, fuse_req_getgroups(request, 0, nullptr)));
  fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  return std::ranges::find(groups, group) != groups.end();
}

}  // namespace

fuse_entry_param Request::EntryOf(const Stat& stat) const {
  fuse_entry_param entry{.ino = stat.st_ino,
                         .attr = stat,
                         .attr_timeout = kCacheForever,
                         .entry_timeout = kCacheForever};
  const std::optional<KernelPages::File> file = mount_.kernel_pages->Find(InoOf(stat));
  if (!file) return entry;
  // Programs take a file without blocks for one hole, so that is said only for the moment of a file
  // whose pages can get dirty in the kernel.
  if (stat.st_blocks == 0 && file->has_data) entry.attr.st_blocks = stat.st_blksize / S_BLKSIZE;
  const bool may_gain_blocks = entry.attr.st_blocks == 0 && (stat.st_size > 0 || mount_.writeback);
  if (mount_.space->WatchesWrites() || may_gain_blocks) entry.attr_timeout = 0;
  return entry;
}

Caller Request::caller() const {
  const fuse_ctx& context = *fuse_req_ctx(request_);
  return {.uid = context.uid,
          .gid = context.gid,
          .umask = context.umask,
          .keeps_setid = std::nullopt,
          .in_other_group = [request = request_](gid_t group) { return IsInGroup(request, group); },
          .has_capability = std::bind_front(HasCapability, context.pid, context.uid)};
}

absl::StatusOr<Ino> Request::Stored(fuse_ino_t ino) {
  if (IsControl(Ino{ino})) return Error(EPERM);
  return Ino{ino};
}

absl::StatusOr<Name> Request::Stored(fuse_ino_t directory, const char* name) {
  const Name stored{Ino{directory}, name};
  if (IsControl(stored)) return Error(EPERM);
  return stored;
}

absl::Status Request::SyncIfAsked() const {
  const Controller& controller = mount_.controller;
  return controller.sync() || controller.dirsync() ? fs().ftl().Sync() : absl::OkStatus();
}

absl::Status Request::SyncIfAsked(Ino ino) const {
  return mount_.controller.sync() ? fs().files().Sync(ino) : absl::OkStatus();
}

Replied Request::ReplyEntry(const Stat& stat) const {
  const fuse_entry_param entry = EntryOf(stat);
  const Replied replied = Reply(fuse_reply_entry, &entry);
  if (!replied.delivered()) fs().names().Forget(InoOf(stat));
  return replied;
}

Replied Request::ReplyNoEntry() const {
  const fuse_entry_param entry{.entry_timeout = kCacheForever};
  return Reply(fuse_reply_entry, &entry);
}

void Answer(fuse_req_t raw, Operation operation, Handler handler) {
  const Clock::time_point start = Clock::now();
  const Request request(raw);
  const Outcome outcome = handler(request);
  if (!outcome.ok()) fuse_reply_err(raw, ErrnoOf(outcome.status()));
  request.mount().controller.RecordLatency(operation, Clock::now() - start);
}

void AwaitRewrittenFiles(const Request& request) {
  if (request.fs().files().AnyOpenFileWasEmptied()) request.mount().loop->CatchUp();
}

absl::Status SyncAsFlagged(Files& files, Ino ino, int flags) {
  if ((flags & O_DSYNC) == 0) return absl::OkStatus();
  return (flags & O_SYNC) == O_SYNC ? files.Sync(ino) : files.SyncData(ino);
}

absl::Status FetchForFlush(const Request& request) {
  absl::Status status = request.mount().kernel_pages->FetchAll(request.thread());
  if (!status.ok()) Log(Severity::kWarning, status.message());
  status.Update(request.fs().losses().TakeUnreported());
  return status;
}

absl::Status DropPrivileges(const Request& request, OpenFile& file, const Caller& caller) {
  ASSIGN_OR_RETURN(const bool dropped, request.fs().attributes().DropPrivileges(file, caller));
  if (dropped) request.mount().kernel_pages->InvalidateAttributes(file.ino);
  return absl::OkStatus();
}

}  // namespace alphafs
