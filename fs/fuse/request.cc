#include "fs/fuse/request.h"

#include <algorithm>
#include <functional>
#include <vector>

#include "fs/fuse/requester.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// In seconds. Every change to a mounted volume passes through the kernel, so what the kernel has
// cached stays true.
constexpr double kCacheForever = 365.0 * 24 * 60 * 60;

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
  const std::optional<KernelPages::File> file = mount_.kernel_pages.Find(InoOf(stat));
  if (!file) return entry;
  // The file's pages can get dirty in the kernel, and programs take a file without blocks for one
  // hole. So a file that is known to be written is given a block. For any other file, a count of
  // no blocks may soon be wrong, and the kernel may not cache it.
  if (stat.st_blocks == 0 && file->known_written)
    entry.attr.st_blocks = stat.st_blksize / S_BLKSIZE;
  const bool may_gain_blocks = entry.attr.st_blocks == 0 && (stat.st_size > 0 || mount_.writeback);
  if (mount_.space_gate.WatchWritesIfNearlyFull() || may_gain_blocks) entry.attr_timeout = 0;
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
