// Opening and listing directories.
//
// An open directory has no Handle, since the offset tells where a listing goes on. Its `fh` is 0,
// unless it is a marker of the KernelFlusher; then `fh` is the thread that opened it.
#include <string>
#include <vector>

#include "fs/fuse/control_directory.h"
#include "fs/fuse/operations.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The fewest bytes that an entry takes in the reply to READDIR, and to READDIRPLUS.
constexpr size_t kMinEntryBytes = 32;
constexpr size_t kMinEntryPlusBytes = 160;

absl::StatusOr<std::vector<DirEntry>> List(const Request& request, Ino directory, off_t offset,
                                           size_t limit) {
  if (IsControl(directory)) return ListControlDirectory(offset);
  return request.mount().offsets.List(directory, offset, limit);
}

struct stat InoAndTypeOf(const DirEntry& entry) {
  struct stat stat = {};
  stat.st_ino = static_cast<uint64_t>(entry.ino);
  stat.st_mode = entry.type;
  return stat;
}

void OpenDirectory(fuse_req_t raw, fuse_ino_t /*ino*/, fuse_file_info* info) {
  const Request request(raw);
  info->fh = request.mount().flusher.IsOwnThread(request.thread()) ? request.thread() : 0;
  request.Reply(fuse_reply_open, info);
}

void ReleaseDirectory(fuse_req_t raw, fuse_ino_t /*ino*/, fuse_file_info* info) {
  const Request request(raw);
  const auto flusher_thread = static_cast<pid_t>(info->fh);
  if (flusher_thread != 0) request.mount().flusher.NoteMarkerReleased(flusher_thread);
  request.ReplyOk();
}

void ReadDirectory(fuse_req_t raw, fuse_ino_t ino, size_t size, off_t offset,
                   fuse_file_info* /*info*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const auto entries, List(request, Ino{ino}, offset, size / kMinEntryBytes));
    std::string reply(size, '\0');
    size_t used = 0;
    for (const DirEntry& entry : entries) {
      const struct stat stat = InoAndTypeOf(entry);
      const size_t bytes = fuse_add_direntry(raw, reply.data() + used, size - used,
                                             entry.name.c_str(), &stat, entry.cookie);
      if (bytes > size - used) break;
      used += bytes;
    }
    return request.ReplyBytes({reply.data(), used});
  });
}

// Lists entries with their attributes. Each one that has them gives the kernel a reference.
void ReadDirectoryPlus(fuse_req_t raw, fuse_ino_t ino, size_t size, off_t offset,
                       fuse_file_info* /*info*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino directory{ino};
    ASSIGN_OR_RETURN(const auto entries,
                     List(request, directory, offset, size / kMinEntryPlusBytes));
    Names& names = request.mount().names;
    std::string reply(size, '\0');
    size_t used = 0;
    std::vector<Ino> referenced;
    for (const DirEntry& entry : entries) {
      const char* name = entry.name.c_str();
      if (fuse_add_direntry_plus(raw, nullptr, 0, name, nullptr, 0) > size - used) break;
      // If `details.ino` stays 0, the kernel takes the name alone, and no reference.
      fuse_entry_param details{.attr = InoAndTypeOf(entry)};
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

}  // namespace

void AddDirectoryOperations(fuse_lowlevel_ops& operations) {
  operations.opendir = OpenDirectory;
  operations.releasedir = ReleaseDirectory;
  operations.readdir = ReadDirectory;
  operations.readdirplus = ReadDirectoryPlus;
}

}  // namespace alphafs
