#include "fs/core/attributes.h"

#include <sys/xattr.h>

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "fs/core/acl.h"
#include "fs/core/inode_table.h"
#include "fs/core/update.h"
#include "fs/core/xattrs.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

bool IsAcl(absl::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

absl::Status CheckXattrName(absl::string_view name) {
  if (name.size() > kMaxNameLength) return Error(ERANGE);
  for (const absl::string_view prefix : {"user.", "trusted.", "security."}) {
    if (absl::StartsWith(name, prefix)) return name == prefix ? Error(EINVAL) : absl::OkStatus();
  }
  return IsAcl(name) ? absl::OkStatus() : Error(EOPNOTSUPP);
}

// Setgid without group execute permission grants nothing, and members of the group leave it alone.
mode_t WithoutSetid(const Inode& inode, const Caller& caller) {
  const bool setgid_goes = (inode.mode & S_ISGID) != 0 &&
                           ((inode.mode & S_IXGRP) != 0 || !caller.MayKeepSetgid(inode.gid));
  return inode.mode & ~(S_ISUID | (setgid_goes ? S_ISGID : 0));
}

// Returns whether there were any.
absl::StatusOr<bool> DropCapabilities(Ftl& ftl, Update& update, Ino ino, const Inode& inode) {
  ASSIGN_OR_RETURN(const auto capabilities, LoadXattr(ftl, ino, inode, kCapabilityName));
  RETURN_IF_ERROR(ReplaceXattr(update, ino, kCapabilityName, capabilities, std::nullopt));
  return capabilities.has_value();
}

absl::Status ChangeMode(Ftl& ftl, Update& update, Ino ino, Inode& inode, mode_t mode) {
  inode.mode = (inode.mode & S_IFMT) | (mode & ALLPERMS);
  ASSIGN_OR_RETURN(const auto stored, LoadXattr(ftl, ino, inode, kAccessAclName));
  if (!stored) return absl::OkStatus();
  ASSIGN_OR_RETURN(Acl acl, Acl::Decode(*stored));
  acl.SetPermissions(mode);
  return ReplaceXattr(update, ino, kAccessAclName, stored, acl.Encode());
}

// Brings the mode in step, and returns whether the ACL says enough to be stored.
absl::StatusOr<bool> AdoptAcl(Inode& inode, absl::string_view name, absl::string_view value,
                              const Caller& caller) {
  ASSIGN_OR_RETURN(const Acl acl, Acl::Decode(value));
  if (acl.empty()) return false;
  if (name == kDefaultAclName)
    return S_ISDIR(inode.mode) ? absl::StatusOr<bool>(true) : Error(EACCES);
  inode.mode = (inode.mode & ~ACCESSPERMS) | acl.Permissions();
  if ((inode.mode & S_ISGID) != 0 && !caller.MayKeepSetgid(inode.gid)) inode.mode &= ~S_ISGID;
  return acl.extended();
}

}  // namespace

absl::StatusOr<Stat> Attributes::Get(Ino ino) {
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(ino));
  return inodes_.StatOf(ino, inode);
}

absl::Status Attributes::Truncate(Ino ino, uint64_t size, const Caller& caller) {
  ASSIGN_OR_RETURN(const Stat stat, Get(ino));
  if (!S_ISREG(stat.st_mode)) return Error(S_ISDIR(stat.st_mode) ? EISDIR : EINVAL);
  if (size > kMaxFileSize) return Error(EFBIG);
  ASSIGN_OR_RETURN(OpenFile * file, inodes_.Open(ino, ""));
  const absl::Cleanup close = [&] { inodes_.Close(*file); };
  RETURN_IF_ERROR(DropPrivileges(*file, caller).status());
  WriterLock lock(file->contents);
  if (size == 0 && stat.st_size > 0) inodes_.NoteEmptied(ino);
  return inodes_.cache().Truncate(*file->cached, size);
}

absl::StatusOr<Stat> Attributes::Set(Ino ino, const AttributeChange& change, const Caller& caller) {
  if (change.size) RETURN_IF_ERROR(Truncate(ino, *change.size, caller));
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  const bool only_owner = !change.mode && !change.size && !change.atime && !change.mtime;
  if ((change.uid || change.gid || only_owner) && !S_ISDIR(inode->mode)) {
    const mode_t mode = WithoutSetid(*inode, caller);
    // The kernel has checked the right to change the owner, but not the right to change the mode.
    if (mode != inode->mode && caller.uid != inode->uid && !caller.Has(CAP_FOWNER, inode->uid)) {
      return Error(EPERM);
    }
    inode->mode = mode;
    RETURN_IF_ERROR(DropCapabilities(inodes_.ftl(), update, ino, *inode).status());
  }
  if (change.mode) RETURN_IF_ERROR(ChangeMode(inodes_.ftl(), update, ino, *inode, *change.mode));
  inode->uid = change.uid.value_or(inode->uid);
  inode->gid = change.gid.value_or(inode->gid);

  const auto resolve = [&](const std::optional<timespec>& time, const timespec& otherwise) {
    return !time ? otherwise : time->tv_nsec == UTIME_NOW ? update.now() : *time;
  };
  inode->atime = resolve(change.atime, inode->atime);
  inode->mtime = resolve(change.mtime, change.size ? update.now() : inode->mtime);
  inode->ctime = resolve(change.ctime, update.now());
  ASSIGN_OR_RETURN(const Stat stat, inodes_.StatOf(ino, *inode));
  RETURN_IF_ERROR(update.Commit());
  return stat;
}

absl::StatusOr<bool> Attributes::DropPrivileges(OpenFile& file, const Caller& caller) {
  if (!file.maybe_privileged) return false;
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(file.ino));
  ASSIGN_OR_RETURN(const bool had_capabilities,
                   DropCapabilities(inodes_.ftl(), update, file.ino, *inode));
  const bool keeps = (inode->mode & (S_ISUID | S_ISGID)) == 0 || caller.KeepsSetid();
  const mode_t mode = keeps ? inode->mode : WithoutSetid(*inode, caller);
  if (mode == inode->mode && !had_capabilities) {
    file.maybe_privileged = (mode & (S_ISUID | S_ISGID)) != 0;
    return false;
  }
  inode->mode = mode;
  inode->ctime = update.now();
  RETURN_IF_ERROR(update.Commit());
  return true;
}

absl::StatusOr<std::string> Attributes::GetXattr(Ino ino, absl::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(ino));
  ASSIGN_OR_RETURN(std::optional<std::string> value, LoadXattr(inodes_.ftl(), ino, inode, name));
  if (!value) return Error(ENODATA);
  return *std::move(value);
}

absl::StatusOr<std::vector<std::string>> Attributes::ListXattrs(Ino ino) {
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(ino));
  std::vector<std::string> names;
  if (inode.xattr_bytes == 0) return names;
  const std::string prefix = KeyOf(kXattrKey, ino);
  ASSIGN_OR_RETURN(const std::vector<KeyValue> xattrs,
                   inodes_.ftl().Scan(prefix, KeyAfter(kXattrKey, ino), SIZE_MAX));
  names.reserve(xattrs.size());
  for (const KeyValue& xattr : xattrs) names.push_back(xattr.key.substr(prefix.size()));
  return names;
}

absl::Status Attributes::SetXattr(Ino ino, absl::string_view name, absl::string_view value,
                                  int flags, const Caller& caller) {
  RETURN_IF_ERROR(CheckXattrName(name));
  if (value.size() > kMaxXattrValueSize) return Error(E2BIG);
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  ASSIGN_OR_RETURN(const auto old, LoadXattr(inodes_.ftl(), ino, *inode, name));
  if (old && (flags & XATTR_CREATE) != 0) return Error(EEXIST);
  if (!old && (flags & XATTR_REPLACE) != 0) return Error(ENODATA);
  bool keep = true;
  if (IsAcl(name)) {
    ASSIGN_OR_RETURN(keep, AdoptAcl(*inode, name, value, caller));
  }
  RETURN_IF_ERROR(ReplaceXattr(update, ino, name, old, keep ? std::optional(value) : std::nullopt));
  inode->ctime = update.now();
  return update.Commit();
}

absl::Status Attributes::RemoveXattr(Ino ino, absl::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  ASSIGN_OR_RETURN(const auto old, LoadXattr(inodes_.ftl(), ino, *inode, name));
  if (!old) return IsAcl(name) ? absl::OkStatus() : Error(ENODATA);
  RETURN_IF_ERROR(ReplaceXattr(update, ino, name, old, std::nullopt));
  inode->ctime = update.now();
  return update.Commit();
}

}  // namespace alphafs
