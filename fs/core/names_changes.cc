// The half of Names that adds, removes and moves names.
#include "cache/page_cache.h"
#include "fs/core/acl.h"
#include "fs/core/inode_usage.h"
#include "fs/core/names.h"
#include "fs/core/orphan_remover.h"
#include "fs/core/update.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Fails unless `ino` is a directory that can take a new entry.
absl::StatusOr<Inode*> EditLiveDirectory(Update& update, Ino ino) {
  ASSIGN_OR_RETURN(Inode * directory, update.Edit(ino));
  if (!S_ISDIR(directory->mode)) return Error(ENOTDIR);
  if (directory->links == 0) return Error(ENOENT);
  if ((directory->flags & kImmutable) != 0) return Error(EPERM);
  return directory;
}

Inode NewInode(const NewNode& node, const Caller& caller, Ino parent_ino, const Inode& parent,
               const timespec& now) {
  Inode inode{.mode = node.mode,
              .uid = caller.uid,
              .gid = caller.gid,
              .device = S_ISCHR(node.mode) || S_ISBLK(node.mode) ? node.device : 0,
              .parent = parent_ino,
              .atime = now,
              .mtime = now,
              .ctime = now,
              .birth = now,
              .target = std::string(node.target),
              .flags = parent.flags & kInheritedFlags};
  if ((parent.mode & S_ISGID) == 0) return inode;
  // A setgid directory passes on its group, and to a subdirectory the bit as well.
  inode.gid = parent.gid;
  if (S_ISDIR(node.mode)) {
    inode.mode |= S_ISGID;
  } else if ((node.mode & S_ISGID) != 0 && (node.mode & S_IXGRP) != 0 &&
             !caller.MayKeepSetgid(inode.gid)) {
    inode.mode &= ~S_ISGID;
  }
  return inode;
}

// Attach adds an entry and Detach deletes one. Both keep link counts, entry counts and times in
// step. A directory has two links of its own, its name and ".", and its ".." is one of its
// parent's.
absl::Status Attach(Update& update, Name name, Ino ino) {
  if (!IsName(name.name)) return Error(EINVAL);
  ASSIGN_OR_RETURN(Inode * directory, EditLiveDirectory(update, name.directory));
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (inode->is_protected()) return Error(EPERM);
  update.PutEntry(name, ino, inode->mode);
  ++directory->entries;
  if (S_ISDIR(inode->mode)) ++directory->links;
  inode->links += S_ISDIR(inode->mode) ? 2 : 1;
  inode->parent = name.directory;
  directory->mtime = directory->ctime = inode->ctime = update.now();
  return absl::OkStatus();
}

absl::Status Detach(Update& update, Name name, Ino ino) {
  ASSIGN_OR_RETURN(Inode * directory, update.Edit(name.directory));
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (directory->is_protected() || inode->is_protected()) return Error(EPERM);
  update.DeleteEntry(name);
  --directory->entries;
  if (S_ISDIR(inode->mode)) --directory->links;
  inode->links -= S_ISDIR(inode->mode) ? 2 : 1;
  directory->mtime = directory->ctime = inode->ctime = update.now();
  return absl::OkStatus();
}

// Gives a new inode its directory's default ACL, or applies the umask if there is none.
absl::Status ApplyDefaultAclOrUmask(Update& update, Ino directory, Ino ino, const Caller& caller) {
  ASSIGN_OR_RETURN(const Inode* parent, update.Edit(directory));
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (S_ISLNK(inode->mode)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto inherited, update.FindXattr(directory, *parent, kDefaultAclName));
  if (!inherited) {
    inode->mode &= ~(caller.umask & ACCESSPERMS);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(Acl acl, Acl::Decode(*inherited));
  inode->mode &= acl.Permissions() | ~ACCESSPERMS;
  acl.SetPermissions(inode->mode);
  if (acl.extended()) RETURN_IF_ERROR(update.ReplaceXattr(ino, kAccessAclName, {}, acl.Encode()));
  if (!S_ISDIR(inode->mode)) return absl::OkStatus();
  return update.ReplaceXattr(ino, kDefaultAclName, {}, *inherited);
}

// Adds an inode, and its entry if it has a `name`.
absl::StatusOr<Ino> AddNode(Update& update, Ino directory, std::optional<absl::string_view> name,
                            const NewNode& node, const Caller& caller) {
  ASSIGN_OR_RETURN(const Inode* parent, EditLiveDirectory(update, directory));
  ASSIGN_OR_RETURN(const Ino ino,
                   update.Add(NewInode(node, caller, directory, *parent, update.now())));
  RETURN_IF_ERROR(ApplyDefaultAclOrUmask(update, directory, ino, caller));
  if (name) RETURN_IF_ERROR(Attach(update, {directory, *name}, ino));
  return ino;
}

absl::Status CheckRemovable(const Update& update, Ino ino, bool as_directory) {
  ASSIGN_OR_RETURN(const Inode inode, update.Load(ino));
  if (S_ISDIR(inode.mode) != as_directory) return Error(as_directory ? ENOTDIR : EISDIR);
  return inode.entries == 0 ? absl::OkStatus() : Error(ENOTEMPTY);
}

}  // namespace

absl::StatusOr<Stat> Names::CommitAndAddReference(Update& update, Ino ino) {
  ASSIGN_OR_RETURN(const Inode* inode, update.Edit(ino));
  ASSIGN_OR_RETURN(const Stat stat, update.StatOf(ino, *inode));
  RETURN_IF_ERROR(update.Commit());
  usage_.AddReference(ino);
  return stat;
}

absl::StatusOr<Stat> Names::CreateInode(Ino directory, std::optional<absl::string_view> name,
                                        const NewNode& node, const Caller& caller) {
  if (node.target.size() > kMaxSymlinkLength) return Error(ENAMETOOLONG);
  Update update(inodes_);
  if (node.is_journal) update.set_claim(Claim::kJournal);
  if (name) {
    ASSIGN_OR_RETURN(const std::optional<DirEntry> existing, update.FindEntry({directory, *name}));
    if (existing) return Error(EEXIST);
  }
  ASSIGN_OR_RETURN(const Ino ino, AddNode(update, directory, name, node, caller));
  return CommitAndAddReference(update, ino);
}

absl::StatusOr<Stat> Names::Create(Name name, const NewNode& node, const Caller& caller) {
  return CreateInode(name.directory, name.name, node, caller);
}

absl::StatusOr<Stat> Names::CreateUnnamed(Ino directory, const NewNode& node,
                                          const Caller& caller) {
  return CreateInode(directory, std::nullopt, node, caller);
}

absl::StatusOr<Stat> Names::Link(Ino ino, Name name) {
  Update update(inodes_);
  ASSIGN_OR_RETURN(const std::optional<DirEntry> existing, update.FindEntry(name));
  if (existing) return Error(EEXIST);
  ASSIGN_OR_RETURN(const Inode* inode, update.Edit(ino));
  if (S_ISDIR(inode->mode)) return Error(EPERM);
  if (inode->links >= kMaxHardLinks) return Error(EMLINK);
  RETURN_IF_ERROR(Attach(update, name, ino));
  return CommitAndAddReference(update, ino);
}

absl::Status Names::Remove(Name name, bool is_directory) {
  Ino removed{};
  {
    Update update(inodes_);
    ASSIGN_OR_RETURN(const DirEntry entry, update.GetEntry(name));
    RETURN_IF_ERROR(Detach(update, name, entry.ino));
    RETURN_IF_ERROR(CheckRemovable(update, entry.ino, is_directory));
    RETURN_IF_ERROR(update.Commit());
    removed = entry.ino;
  }
  orphans_.RemoveIfUnusedOrphan(removed);
  return absl::OkStatus();
}

absl::Status Names::Unlink(Name name) { return Remove(name, /*is_directory=*/false); }

absl::Status Names::RemoveDirectory(Name name) { return Remove(name, /*is_directory=*/true); }

absl::Status Names::CheckNotWithin(const Update& update, Ino directory, Ino ancestor) const {
  for (uint64_t depth = 0; directory != kRootIno; ++depth) {
    if (directory == ancestor || depth > inodes_.count()) return Error(EINVAL);
    ASSIGN_OR_RETURN(const Inode inode, update.Load(directory));
    // The parent of a file, or of a removed directory, may no longer exist.
    if (!S_ISDIR(inode.mode)) return Error(ENOTDIR);
    if (inode.links == 0) return Error(ENOENT);
    directory = inode.parent;
  }
  return absl::OkStatus();
}

// The data only has to precede the rename in the log, so this does not wait for the device.
absl::Status Names::LogDataBeforeRename(Name from, Name to, RenameMode mode) {
  ASSIGN_OR_RETURN(const std::optional<DirEntry> source, Peek(from));
  ASSIGN_OR_RETURN(const std::optional<DirEntry> target, Peek(to));
  if (!source || !target || mode == RenameMode::kNoReplace) return absl::OkStatus();
  RETURN_IF_ERROR(cache_.Flush(source->ino));
  if (mode != RenameMode::kExchange) return absl::OkStatus();
  return cache_.Flush(target->ino);
}

absl::Status Names::Rename(Name from, Name to, RenameMode mode, const Caller* whiteout_maker) {
  if (whiteout_maker != nullptr && mode == RenameMode::kExchange) return Error(EINVAL);
  RETURN_IF_ERROR(LogDataBeforeRename(from, to, mode));
  std::optional<DirEntry> target;
  {
    Update update(inodes_);
    ASSIGN_OR_RETURN(const DirEntry source, update.GetEntry(from));
    ASSIGN_OR_RETURN(target, update.FindEntry(to));
    const bool exchange = mode == RenameMode::kExchange;
    if (target && mode == RenameMode::kNoReplace) return Error(EEXIST);
    if (!target && exchange) return Error(ENOENT);
    if (target && target->ino == source.ino) return absl::OkStatus();
    if (S_ISDIR(source.type)) RETURN_IF_ERROR(CheckNotWithin(update, to.directory, source.ino));
    if (exchange && S_ISDIR(target->type)) {
      RETURN_IF_ERROR(CheckNotWithin(update, from.directory, target->ino));
    }

    RETURN_IF_ERROR(Detach(update, from, source.ino));
    if (target) RETURN_IF_ERROR(Detach(update, to, target->ino));
    if (target && !exchange) {
      RETURN_IF_ERROR(CheckRemovable(update, target->ino, S_ISDIR(source.type)));
    }
    RETURN_IF_ERROR(Attach(update, to, source.ino));
    if (exchange) RETURN_IF_ERROR(Attach(update, from, target->ino));
    if (whiteout_maker != nullptr) {
      RETURN_IF_ERROR(
          AddNode(update, from.directory, from.name, {.mode = S_IFCHR}, *whiteout_maker).status());
    }
    RETURN_IF_ERROR(update.Commit());
  }
  if (target) orphans_.RemoveIfUnusedOrphan(target->ino);
  return absl::OkStatus();
}

}  // namespace alphafs
