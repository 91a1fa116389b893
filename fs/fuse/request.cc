#include "fs/fuse/request.h"

#include <functional>

#include "fs/fuse/protocol.h"
#include "fs/fuse/requester.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// In seconds. Every change to a mounted volume passes through the kernel, so what the kernel has
// cached stays true.
constexpr double kCacheForever = 365.0 * 24 * 60 * 60;

constexpr uid_t kNobody = 65534;

}  // namespace

fuse_entry_param Request::EntryOf(const Stat& stat) const {
  fuse_entry_param entry{.ino = stat.st_ino,
                         .generation = GenerationOf(stat),
                         .attr = static_cast<const struct stat&>(stat),
                         .attr_timeout = kCacheForever,
                         .entry_timeout = kCacheForever};
  const std::optional<KernelPages::File> file = mount_.kernel_pages.Find(InoOf(stat));
  if (!file) return entry;
  // The file's pages can get dirty in the kernel, and programs take a file without blocks for one
  // hole. So a file that is known to be written is given a block. For any other file, a count of
  // no blocks may soon be wrong, and the kernel may not cache it.
  if (stat.st_blocks == 0 && file->known_written)
    entry.attr.st_blocks = stat.st_blksize / S_BLKSIZE;
  const bool may_gain_blocks = entry.attr.st_blocks == 0 && (stat.st_size > 0 || mount_.writeback);
  // A kernel that buffers writes asks before each one only while it may not cache the attributes.
  const bool may_refuse_writes = mount_.space_gate.WatchWritesIfNearlyFull() ||
                                 (mount_.writeback && (stat.flags & kProtectingFlags) != 0);
  if (may_refuse_writes || may_gain_blocks) entry.attr_timeout = 0;
  return entry;
}

uid_t Request::uid() const {
  return KernelAllowsIdMapping() ? UserOf(thread()).value_or(kNobody) : fuse_req_ctx(request_)->uid;
}

Caller Request::caller() const {
  const fuse_ctx& context = *fuse_req_ctx(request_);
  const std::optional<uid_t> uid =
      KernelAllowsIdMapping() ? std::nullopt : std::optional(context.uid);
  Caller caller{.uid = context.uid,
                .gid = context.gid,
                .umask = context.umask,
                .keeps_setid = std::nullopt,
                .in_other_group = std::bind_front(IsInGroup, context.pid),
                .has_capability = std::bind_front(HasCapability, context.pid, uid)};
  if (!uid) caller.is_other_user = std::bind_front(ActsAsUser, context.pid);
  return caller;
}

Caller Request::maker() const {
  Caller maker = caller();
  // Such a kernel has taken setgid out of the mode where it must go, and only it knows the mapping.
  if (KernelAllowsIdMapping()) maker.keeps_setid = true;
  return maker;
}

Replied Request::ReplyEntry(const Stat& stat) const {
  const fuse_entry_param entry = EntryOf(stat);
  const Replied replied = Reply(fuse_reply_entry, &entry);
  if (!replied.delivered()) mount_.names.Forget(InoOf(stat));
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

}  // namespace alphafs
