// Listing and syncing directories. An open directory has no state, as the cookie says it all. Its
// handle is 0, unless it is a marker of the KernelFlusher.
#include <string>
#include <vector>

#include "fs/core/files.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/request.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The least that an entry takes up in a reply.
constexpr size_t kLeastEntryBytes = 32;
constexpr size_t kLeastEntryPlusBytes = 160;

absl::StatusOr<std::vector<DirEntry>> List(const Request& request, Ino directory, off_t cookie,
                                           size_t limit) {
  if (IsControl(directory)) return ListControlDirectory(cookie);
  return request.fs().names().List(directory, cookie, limit);
}

Stat TypeOnly(const DirEntry& entry) {
  Stat stat{};
  stat.st_ino = static_cast<uint64_t>(entry.ino);
  stat.st_mode = entry.type;
  return stat;
}

void OpenDirectory(fuse_req_t raw, fuse_ino_t /*ino*/, fuse_file_info* info) {
  const Request request(raw);
  info->fh = request.mount().kernel_pages->flusher().IsOwn(request.thread()) ? request.thread() : 0;
  request.Reply(fuse_reply_open, info);
}

void ReleaseDirectory(fuse_req_t raw, fuse_ino_t /*ino*/, fuse_file_info* info) {
  const Request request(raw);
  if (info->fh != 0)
    request.mount().kernel_pages->flusher().NoteMarker(static_cast<pid_t>(info->fh));
  request.ReplyOk();
}

void ReadDirectory(fuse_req_t raw, fuse_ino_t ino, size_t size, off_t cookie,
                   fuse_file_info* /*info*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const auto entries, List(request, Ino{ino}, cookie, size / kLeastEntryBytes));
    std::string reply(size, '\0');
    size_t used = 0;
    for (const DirEntry& entry : entries) {
      const Stat stat = TypeOnly(entry);
      const size_t bytes = fuse_add_direntry(raw, reply.data() + used, size - used,
                                             entry.name.c_str(), &stat, entry.cookie);
      if (bytes > size - used) break;
      used += bytes;
    }
    return request.ReplyBytes({reply.data(), used});
  });
}

void ReadDirectoryPlus(fuse_req_t raw, fuse_ino_t ino, size_t size, off_t cookie,
                       fuse_file_info* /*info*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino directory{ino};
    ASSIGN_OR_RETURN(const auto entries,
                     List(request, directory, cookie, size / kLeastEntryPlusBytes));
    Names& names = request.fs().names();
    std::string reply(size, '\0');
    size_t used = 0;
    std::vector<Ino> referenced;
    for (const DirEntry& entry : entries) {
      const char* name = entry.name.c_str();
      if (fuse_add_direntry_plus(raw, nullptr, 0, name, nullptr, 0) > size - used) break;
      // Without an inode number the kernel takes the name alone, and no reference.
      fuse_entry_param details{.attr = TypeOnly(entry)};
      if (!IsControl(directory) && entry.name != "." && entry.name != "..") {
        if (const absl::StatusOr<Stat> stat = names.Lookup({directory, entry.name}); stat.ok()) {
          details = request.EntryOf(*stat);
          referenced.push_back(InoOf(*stat));
        }
      }
      used += fuse_add_direntry_plus(raw, reply.data() + used, size - used, name, &details,
                                     entry.cookie);
    }
    const Replied replied = request.ReplyBytes({reply.data(), used});
    if (replied.delivered()) return replied;
    for (const Ino unsent : referenced) names.Forget(unsent);
    return replied;
  });
}

// sync(2) never reaches a FUSE daemon, so the root directory stands in for the volume.
void SyncDirectory(fuse_req_t raw, fuse_ino_t ino, int /*data_only*/, fuse_file_info* /*info*/) {
  Answer(raw, Operation::kSync, [&](const Request& request) -> Outcome {
    if (Ino{ino} == kRootIno) {
      const absl::Status fetched = FetchForFlush(request);
      RETURN_IF_ERROR(request.fs().SyncAll());
      RETURN_IF_ERROR(fetched);
    } else {
      AwaitRewrittenFiles(request);
      RETURN_IF_ERROR(request.fs().files().Sync(Ino{ino}));
    }
    return request.ReplyOk();
  });
}

}  // namespace

void AddDirectoryOperations(fuse_lowlevel_ops& operations) {
  operations.opendir = OpenDirectory;
  operations.releasedir = ReleaseDirectory;
  operations.readdir = ReadDirectory;
  operations.readdirplus = ReadDirectoryPlus;
  operations.fsyncdir = SyncDirectory;
}

}  // namespace alphafs
