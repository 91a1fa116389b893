// Adding, removing and moving names.
#include "fs/core/acl.h"
#include "fs/core/inode_table.h"
#include "fs/core/names.h"
#include "fs/core/update.h"
#include "fs/core/xattrs.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

absl::StatusOr<Inode*> EditLiveDirectory(Update& update, Ino ino) {
  ASSIGN_OR_RETURN(Inode * directory, update.Edit(ino));
  if (!S_ISDIR(directory->mode)) return Error(ENOTDIR);
  if (directory->links == 0) return Error(ENOENT);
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
              .target = std::string(node.target)};
  if ((parent.mode & S_ISGID) == 0) return inode;
  inode.gid = parent.gid;
  if (S_ISDIR(node.mode)) {
    inode.mode |= S_ISGID;
  } else if ((node.mode & S_ISGID) != 0 && (node.mode & S_IXGRP) != 0 &&
             !caller.MayKeepSetgid(inode.gid)) {
    inode.mode &= ~S_ISGID;
  }
  return inode;
}

}  // namespace

absl::Status Names::Attach(Update& update, Name name, Ino ino) {
  if (!IsName(name.name)) return Error(EINVAL);
  ASSIGN_OR_RETURN(Inode * directory, EditLiveDirectory(update, name.directory));
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  update.keys().Put(EntryKey(inodes_.ftl().superblock(), name.directory, name.name),
                    EncodeEntry(ino, inode->mode));
  ++directory->entries;
  if (S_ISDIR(inode->mode)) ++directory->links;
  inode->links += S_ISDIR(inode->mode) ? 2 : 1;
  inode->parent = name.directory;
  directory->mtime = directory->ctime = inode->ctime = update.now();
  return absl::OkStatus();
}

absl::Status Names::Detach(Update& update, Name name, Ino ino) {
  ASSIGN_OR_RETURN(Inode * directory, update.Edit(name.directory));
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  update.keys().Delete(EntryKey(inodes_.ftl().superblock(), name.directory, name.name));
  --directory->entries;
  if (S_ISDIR(inode->mode)) --directory->links;
  inode->links -= S_ISDIR(inode->mode) ? 2 : 1;
  directory->mtime = directory->ctime = inode->ctime = update.now();
  return absl::OkStatus();
}

// A default ACL takes the place of the umask.
absl::Status Names::InheritAcls(Update& update, Ino directory, Ino ino, const Caller& caller) {
  ASSIGN_OR_RETURN(const Inode* parent, update.Edit(directory));
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (S_ISLNK(inode->mode)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto inherited,
                   LoadXattr(inodes_.ftl(), directory, *parent, kDefaultAclName));
  if (!inherited) {
    inode->mode &= ~(caller.umask & ACCESSPERMS);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(Acl acl, Acl::Decode(*inherited));
  inode->mode &= acl.Permissions() | ~ACCESSPERMS;
  acl.SetPermissions(inode->mode);
  if (acl.extended()) RETURN_IF_ERROR(ReplaceXattr(update, ino, kAccessAclName, {}, acl.Encode()));
  if (!S_ISDIR(inode->mode)) return absl::OkStatus();
  return ReplaceXattr(update, ino, kDefaultAclName, {}, *inherited);
}

absl::StatusOr<Stat> Names::CommitAndRefer(Update& update, Ino ino) {
  ASSIGN_OR_RETURN(const Inode* inode, update.Edit(ino));
  ASSIGN_OR_RETURN(const Stat stat, inodes_.StatOf(ino, *inode));
  RETURN_IF_ERROR(update.Commit());
  inodes_.AddReference(ino);
  return stat;
}

absl::StatusOr<Stat> Names::Make(Ino directory, std::optional<absl::string_view> name,
                                 const NewNode& node, const Caller& caller) {
  if (node.target.size() > kMaxSymlinkLength) return Error(ENAMETOOLONG);
  Update update(inodes_);
  ASSIGN_OR_RETURN(const Inode* parent, EditLiveDirectory(update, directory));
  if (name) {
    ASSIGN_OR_RETURN(const std::optional<DirEntry> existing, Find({directory, *name}));
    if (existing) return Error(EEXIST);
  }
  ASSIGN_OR_RETURN(const Ino ino,
                   update.Add(NewInode(node, caller, directory, *parent, update.now())));
  RETURN_IF_ERROR(InheritAcls(update, directory, ino, caller));
  if (name) RETURN_IF_ERROR(Attach(update, {directory, *name}, ino));
  return CommitAndRefer(update, ino);
}

absl::StatusOr<Stat> Names::Create(Name name, const NewNode& node, const Caller& caller) {
  return Make(name.directory, name.name, node, caller);
}

absl::StatusOr<Stat> Names::CreateUnnamed(Ino directory, const NewNode& node,
                                          const Caller& caller) {
  return Make(directory, std::nullopt, node, caller);
}

absl::StatusOr<Stat> Names::Link(Ino ino, Name name) {
  Update update(inodes_);
  ASSIGN_OR_RETURN(const std::optional<DirEntry> existing, Find(name));
  if (existing) return Error(EEXIST);
  ASSIGN_OR_RETURN(const Inode* inode, update.Edit(ino));
  if (S_ISDIR(inode->mode)) return Error(EPERM);
  if (inode->links >= kMaxHardLinks) return Error(EMLINK);
  RETURN_IF_ERROR(Attach(update, name, ino));
  return CommitAndRefer(update, ino);
}

absl::Status Names::CheckRemovable(Ino ino, bool as_directory) {
  ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(ino));
  if (S_ISDIR(inode.mode) != as_directory) return Error(as_directory ? ENOTDIR : EISDIR);
  return inode.entries == 0 ? absl::OkStatus() : Error(ENOTEMPTY);
}

absl::Status Names::Remove(Name name, bool is_directory) {
  Ino removed{};
  {
    Update update(inodes_);
    ASSIGN_OR_RETURN(const DirEntry entry, FindExisting(name));
    RETURN_IF_ERROR(CheckRemovable(entry.ino, is_directory));
    RETURN_IF_ERROR(Detach(update, name, entry.ino));
    RETURN_IF_ERROR(update.Commit());
    removed = entry.ino;
  }
  inodes_.Forget(removed, 0);
  return absl::OkStatus();
}

absl::Status Names::Unlink(Name name) { return Remove(name, /*is_directory=*/false); }

absl::Status Names::RemoveDirectory(Name name) { return Remove(name, /*is_directory=*/true); }

absl::Status Names::CheckNotWithin(Ino directory, Ino ancestor) {
  for (uint64_t depth = 0; directory != kRootIno; ++depth) {
    if (directory == ancestor || depth > inodes_.count()) return Error(EINVAL);
    ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(directory));
    // The parents of these two may be gone.
    if (!S_ISDIR(inode.mode)) return Error(ENOTDIR);
    if (inode.links == 0) return Error(ENOENT);
    directory = inode.parent;
  }
  return absl::OkStatus();
}

// Order in the log is enough, so nothing waits for the device.
absl::Status Names::LogDataBeforeRename(Name from, Name to, RenameMode mode) {
  ASSIGN_OR_RETURN(const std::optional<DirEntry> source, Peek(from));
  ASSIGN_OR_RETURN(const std::optional<DirEntry> target, Peek(to));
  if (!source || !target || mode == RenameMode::kNoReplace) return absl::OkStatus();
  RETURN_IF_ERROR(inodes_.cache().Flush(source->ino));
  if (mode != RenameMode::kExchange) return absl::OkStatus();
  return inodes_.cache().Flush(target->ino);
}

absl::Status Names::Rename(Name from, Name to, RenameMode mode) {
  RETURN_IF_ERROR(LogDataBeforeRename(from, to, mode));
  std::optional<DirEntry> target;
  {
    Update update(inodes_);
    ASSIGN_OR_RETURN(const DirEntry source, FindExisting(from));
    ASSIGN_OR_RETURN(target, Find(to));
    const bool exchange = mode == RenameMode::kExchange;
    if (target && mode == RenameMode::kNoReplace) return Error(EEXIST);
    if (!target && exchange) return Error(ENOENT);
    if (target && target->ino == source.ino) return absl::OkStatus();
    if (S_ISDIR(source.type)) RETURN_IF_ERROR(CheckNotWithin(to.directory, source.ino));
    if (exchange && S_ISDIR(target->type))
      RETURN_IF_ERROR(CheckNotWithin(from.directory, target->ino));
    if (target && !exchange) RETURN_IF_ERROR(CheckRemovable(target->ino, S_ISDIR(source.type)));

    RETURN_IF_ERROR(Detach(update, from, source.ino));
    if (target) RETURN_IF_ERROR(Detach(update, to, target->ino));
    RETURN_IF_ERROR(Attach(update, to, source.ino));
    if (exchange) RETURN_IF_ERROR(Attach(update, from, target->ino));
    RETURN_IF_ERROR(update.Commit());
  }
  if (target) inodes_.Forget(target->ino, 0);
  return absl::OkStatus();
}

}  // namespace alphafs
