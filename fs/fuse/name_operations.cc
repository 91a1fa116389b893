// Looking up, making, removing and moving names.
#include <cstdio>

#include "fs/fuse/control_directory.h"
#include "fs/fuse/operations.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The kernel looks up "." to find the inode that a file handle names, of whatever type, and ".." to
// find a directory's place in the tree.
Outcome LookupForHandle(const Request& request, Ino ino, bool wants_parent) {
  Names& names = request.mount().names;
  if (IsControl(ino) && !ControlExists(ino)) return Error(ESTALE);
  if (wants_parent) {
    ASSIGN_OR_RETURN(ino, IsControl(ino) ? absl::StatusOr<Ino>(kRootIno) : names.DirectoryOf(ino));
  }
  if (IsControl(ino)) return request.ReplyEntry(StatOfControl(ino));
  ASSIGN_OR_RETURN(const Stat stat, names.LookupNumber(ino));
  return request.ReplyEntry(stat);
}

void Lookup(fuse_req_t raw, fuse_ino_t directory, const char* text) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Name name{Ino{directory}, text};
    if (name.name == "." || name.name == "..") {
      return LookupForHandle(request, name.directory, /*wants_parent=*/name.name == "..");
    }
    if (IsControl(name)) {
      const std::optional<Ino> ino = FindControl(name);
      return ino ? request.ReplyEntry(StatOfControl(*ino)) : request.ReplyNoEntry();
    }
    const absl::StatusOr<Stat> stat = request.mount().names.Lookup(name);
    if (absl::IsNotFound(stat.status())) return request.ReplyNoEntry();
    RETURN_IF_ERROR(stat.status());
    return request.ReplyEntry(*stat);
  });
}

void ForgetMany(fuse_req_t raw, size_t count, fuse_forget_data* inodes) {
  MountContext& mount = Request(raw).mount();
  for (const fuse_forget_data& inode : absl::MakeSpan(inodes, count)) {
    mount.losses.ForgetUnlessLost(Ino{inode.ino});
    mount.names.Forget(Ino{inode.ino}, inode.nlookup);
  }
  fuse_reply_none(raw);
}

void Forget(fuse_req_t raw, fuse_ino_t ino, uint64_t references) {
  fuse_forget_data inode{ino, references};
  ForgetMany(raw, 1, &inode);
}

// Finishes a request that has added a name, and so holds a reference to the inode.
Outcome ReplyNewEntry(const Request& request, const absl::StatusOr<Stat>& stat) {
  MountContext& mount = request.mount();
  RETURN_IF_ERROR(stat.status());
  if (absl::Status synced = SyncNamesIfConfigured(mount); !synced.ok()) {
    mount.names.Forget(InoOf(*stat));
    return synced;
  }
  return request.ReplyEntry(*stat);
}

void Make(fuse_req_t raw, fuse_ino_t directory, const char* text, const NewNode& node) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const Name name, RequireStored({Ino{directory}, text}));
    return ReplyNewEntry(request, request.mount().names.Create(name, node, request.maker()));
  });
}

void MakeNode(fuse_req_t raw, fuse_ino_t directory, const char* name, mode_t mode, dev_t device) {
  Make(raw, directory, name, {.mode = mode, .device = device});
}

void MakeDirectory(fuse_req_t raw, fuse_ino_t directory, const char* name, mode_t mode) {
  Make(raw, directory, name, {.mode = S_IFDIR | (mode & (ACCESSPERMS | S_ISVTX))});
}

void MakeSymlink(fuse_req_t raw, const char* target, fuse_ino_t directory, const char* name) {
  Make(raw, directory, name, {.mode = S_IFLNK | ACCESSPERMS, .target = target});
}

void Link(fuse_req_t raw, fuse_ino_t existing, fuse_ino_t directory, const char* text) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const Ino ino, RequireStored(Ino{existing}));
    ASSIGN_OR_RETURN(const Name name, RequireStored({Ino{directory}, text}));
    return ReplyNewEntry(request, request.mount().names.Link(ino, name));
  });
}

void ReadLink(fuse_req_t raw, fuse_ino_t ino) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const std::string target, request.mount().names.ReadLink(Ino{ino}));
    return request.ReplyBytes(target);
  });
}

template <absl::Status (Names::*kRemove)(Name)>
void Remove(fuse_req_t raw, fuse_ino_t directory, const char* text) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    ASSIGN_OR_RETURN(const Name name, RequireStored({Ino{directory}, text}));
    RETURN_IF_ERROR((mount.names.*kRemove)(name));
    RETURN_IF_ERROR(SyncNamesIfConfigured(mount));
    return request.ReplyOk();
  });
}

// A file that replaces another while it is still open may have data that only the kernel has seen.
// Fails if the file has lost pages, so that a damaged file does not replace a sound one.
absl::Status FetchBeforeReplacing(const Request& request, Name from, Name to) {
  MountContext& mount = request.mount();
  if (!mount.kernel_pages.TracksAny() && mount.losses.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::optional<DirEntry> source, mount.names.Peek(from));
  ASSIGN_OR_RETURN(const std::optional<DirEntry> target, mount.names.Peek(to));
  if (!source || !target) return absl::OkStatus();
  // Without the pages the rename is still right, unless the machine crashes before they arrive.
  if (const absl::Status fetched = mount.kernel_pages.FetchForFile(source->ino, request.thread());
      !fetched.ok()) {
    Log(Severity::kWarning, fetched.message());
  }
  return mount.losses.StatusOf(source->ino);
}

void Rename(fuse_req_t raw, fuse_ino_t from_directory, const char* from_text,
            fuse_ino_t to_directory, const char* to_text, unsigned flags) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    const unsigned how = flags & ~RENAME_WHITEOUT;
    if (how != 0 && how != RENAME_NOREPLACE && how != RENAME_EXCHANGE) return Error(EINVAL);
    const RenameMode mode = how == RENAME_EXCHANGE    ? RenameMode::kExchange
                            : how == RENAME_NOREPLACE ? RenameMode::kNoReplace
                                                      : RenameMode::kReplace;
    ASSIGN_OR_RETURN(const Name from, RequireStored({Ino{from_directory}, from_text}));
    ASSIGN_OR_RETURN(const Name to, RequireStored({Ino{to_directory}, to_text}));
    RETURN_IF_ERROR(FetchBeforeReplacing(request, from, to));
    if (mode == RenameMode::kExchange) RETURN_IF_ERROR(FetchBeforeReplacing(request, to, from));
    const Caller maker = request.maker();
    RETURN_IF_ERROR(mount.names.Rename(from, to, mode, how != flags ? &maker : nullptr));
    if (from.directory == kRootIno || to.directory == kRootIno) {
      mount.tenants.ForgetDirectories();
    }
    RETURN_IF_ERROR(SyncNamesIfConfigured(mount));
    return request.ReplyOk();
  });
}

}  // namespace

void AddNameOperations(fuse_lowlevel_ops& operations) {
  operations.lookup = Lookup;
  operations.forget = Forget;
  operations.forget_multi = ForgetMany;
  operations.mknod = MakeNode;
  operations.mkdir = MakeDirectory;
  operations.symlink = MakeSymlink;
  operations.link = Link;
  operations.readlink = ReadLink;
  operations.unlink = Remove<&Names::Unlink>;
  operations.rmdir = Remove<&Names::RemoveDirectory>;
  operations.rename = Rename;
}

}  // namespace alphafs
