#include "fs/core/attributes.h"

#include <sys/xattr.h>

#include <optional>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "fs/core/acl.h"
#include "fs/core/files.h"
#include "fs/core/namespace_reader.h"
#include "fs/core/update.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr absl::string_view kCapabilityName = "security.capability";
constexpr uint64_t kMaxXattrValueSize = 64 * kKiB;

bool IsAcl(absl::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

absl::Status CheckXattrName(absl::string_view name) {
  if (name.size() > kMaxNameLength) return Error(ERANGE);
  for (const absl::string_view prefix : {"user.", "trusted.", "security."}) {
    if (absl::StartsWith(name, prefix)) return name == prefix ? Error(EINVAL) : absl::OkStatus();
  }
  return IsAcl(name) ? absl::OkStatus() : Error(EOPNOTSUPP);
}

// The inode's mode without setuid and setgid. Setgid grants nothing unless the group may execute
// the file, so in that case it stays if the caller is in the group or privileged.
mode_t WithoutSetid(const Inode& inode, const Caller& caller) {
  const bool clear_setgid = (inode.mode & S_ISGID) != 0 &&
                            ((inode.mode & S_IXGRP) != 0 || !caller.MayKeepSetgid(inode.gid));
  return inode.mode & ~(S_ISUID | (clear_setgid ? S_ISGID : 0));
}

// Returns whether the inode had any capabilities.
absl::StatusOr<bool> DropCapabilities(Update& update, Ino ino, const Inode& inode) {
  ASSIGN_OR_RETURN(const auto capabilities, update.FindXattr(ino, inode, kCapabilityName));
  RETURN_IF_ERROR(update.ReplaceXattr(ino, kCapabilityName, capabilities, std::nullopt));
  return capabilities.has_value();
}

// Takes setuid, setgid and capabilities from a file whose owner is being set.
absl::Status DropPrivilegesForChown(Update& update, Ino ino, Inode& inode, const Caller& caller) {
  ASSIGN_OR_RETURN(const auto capabilities, update.FindXattr(ino, inode, kCapabilityName));
  const mode_t mode = WithoutSetid(inode, caller);
  if (mode == inode.mode && !capabilities) return absl::OkStatus();
  if (caller.IsCopying()) return absl::OkStatus();
  // The kernel has checked the right to change the owner, but not the right to change the mode.
  if (mode != inode.mode && !caller.MayChangeModeFor(inode.uid)) return Error(EPERM);
  inode.mode = mode;
  return update.ReplaceXattr(ino, kCapabilityName, capabilities, std::nullopt);
}

// Whether both times are set to the present, as by touch(1). A kernel that keeps the mtime itself
// gives the present as a time, which then equals the ctime.
bool IsTouch(const AttributeChange& change) {
  if (!change.atime || !change.mtime || change.atime->tv_nsec != UTIME_NOW) return false;
  return change.mtime->tv_nsec == UTIME_NOW ||
         (change.ctime && !Before(*change.mtime, *change.ctime) &&
          !Before(*change.ctime, *change.mtime));
}

bool FlagsAllow(InodeFlags flags, const AttributeChange& change) {
  if ((flags & kImmutable) != 0) return false;
  if ((flags & kAppendOnly) == 0 || change.follows_writes) return true;
  if (change.mode || change.uid || change.gid || change.size) return false;
  return change.ChangesOnlyCtime() || IsTouch(change);
}

// Sets the permission bits, in the inode and in its ACL.
absl::Status ChangeMode(Update& update, Ino ino, Inode& inode, mode_t mode) {
  inode.mode = (inode.mode & S_IFMT) | (mode & ALLPERMS);
  ASSIGN_OR_RETURN(const auto stored, update.FindXattr(ino, inode, kAccessAclName));
  if (!stored) return absl::OkStatus();
  ASSIGN_OR_RETURN(Acl acl, Acl::Decode(*stored));
  acl.SetPermissions(mode);
  return update.ReplaceXattr(ino, kAccessAclName, stored, acl.Encode());
}

// Checks a new ACL and brings the mode in step with it. Returns whether the ACL has to be stored,
// which it need not be if the mode says the same.
absl::StatusOr<bool> ApplyAcl(Inode& inode, absl::string_view name, absl::string_view value,
                              const Caller& caller) {
  ASSIGN_OR_RETURN(const Acl acl, Acl::Decode(value));
  if (acl.empty()) return false;
  if (name == kDefaultAclName) {
    if (!S_ISDIR(inode.mode)) return Error(EACCES);
    return true;
  }
  inode.mode = (inode.mode & ~ACCESSPERMS) | acl.Permissions();
  if ((inode.mode & S_ISGID) != 0 && !caller.MayKeepSetgid(inode.gid)) inode.mode &= ~S_ISGID;
  return acl.extended();
}

}  // namespace

absl::StatusOr<Stat> Attributes::Get(Ino ino) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(ino));
  return view.StatOf(ino, inode);
}

absl::Status Attributes::Truncate(Ino ino, uint64_t size, const Caller& caller) {
  ASSIGN_OR_RETURN(const Stat stat, Get(ino));
  if (!S_ISREG(stat.st_mode)) return Error(S_ISDIR(stat.st_mode) ? EISDIR : EINVAL);
  if ((stat.flags & kProtectingFlags) != 0) return Error(EPERM);
  if (size > kMaxFileSize) return Error(EFBIG);
  ASSIGN_OR_RETURN(OpenFile * file, files_.Open(ino));
  const absl::Cleanup close = [&] { files_.Close(*file); };
  RETURN_IF_ERROR(DropPrivileges(*file, caller).status());
  return files_.Truncate(*file, stat.st_size, size);
}

absl::StatusOr<Stat> Attributes::Set(Ino ino, const AttributeChange& change, const Caller& caller) {
  if (change.size) RETURN_IF_ERROR(Truncate(ino, *change.size, caller));
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (!FlagsAllow(inode->flags, change)) return Error(EPERM);
  const bool is_chown = change.uid || change.gid || change.ChangesOnlyCtime();
  if (is_chown && !S_ISDIR(inode->mode)) {
    RETURN_IF_ERROR(DropPrivilegesForChown(update, ino, *inode, caller));
  }
  if (change.mode) RETURN_IF_ERROR(ChangeMode(update, ino, *inode, *change.mode));
  inode->uid = change.uid.value_or(inode->uid);
  inode->gid = change.gid.value_or(inode->gid);

  const auto resolve = [&](const std::optional<timespec>& time, const timespec& otherwise) {
    return !time ? otherwise : time->tv_nsec == UTIME_NOW ? update.now() : *time;
  };
  inode->atime = resolve(change.atime, inode->atime);
  inode->mtime = resolve(change.mtime, change.size ? update.now() : inode->mtime);
  inode->ctime = resolve(change.ctime, update.now());
  // Any other inode is charged for the largest owner and times from the start.
  if (S_ISLNK(inode->mode)) update.NoteMayGrow();
  ASSIGN_OR_RETURN(const Stat stat, update.StatOf(ino, *inode));
  RETURN_IF_ERROR(update.Commit());
  return stat;
}

absl::StatusOr<bool> Attributes::DropPrivileges(OpenFile& file, const Caller& caller) {
  if (!file.maybe_privileged) return false;
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(file.ino));
  ASSIGN_OR_RETURN(const bool had_capabilities, DropCapabilities(update, file.ino, *inode));
  const bool keeps_mode = (inode->mode & (S_ISUID | S_ISGID)) == 0 || caller.KeepsSetid();
  const mode_t mode = keeps_mode ? inode->mode : WithoutSetid(*inode, caller);
  if (mode == inode->mode && !had_capabilities) {
    file.maybe_privileged = (mode & (S_ISUID | S_ISGID)) != 0;
    return false;
  }
  if (caller.IsCopying()) return false;
  inode->mode = mode;
  inode->ctime = update.now();
  RETURN_IF_ERROR(update.Commit());
  return true;
}

absl::Status Attributes::SetFlags(Ino ino, InodeFlags flags) {
  if ((flags & ~kKnownFlags) != 0) return Error(EOPNOTSUPP);
  if ((flags & kProtectingFlags) != 0) RETURN_IF_ERROR(files_.LogContents(ino));
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (!S_ISREG(inode->mode) && !S_ISDIR(inode->mode)) return Error(ENOTTY);
  flags |= inode->flags & ~kKnownFlags;
  if ((inode->flags & flags & kImmutable) != 0 && flags != inode->flags) return Error(EPERM);
  if (inode->flags == 0) update.NoteMayGrow();
  inode->flags = flags;
  inode->ctime = update.now();
  return update.Commit();
}

absl::StatusOr<InodeFlags> Attributes::FlagsOf(OpenFile& file) {
  if (const InodeFlags known = file.flags; known != OpenFile::kUnknownFlags) return known;
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(file.ino));
  return file.flags = inode.flags & kKnownFlags;
}

absl::StatusOr<std::string> Attributes::GetXattr(Ino ino, absl::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(ino));
  ASSIGN_OR_RETURN(std::optional<std::string> value, view.FindXattr(ino, inode, name));
  if (!value) return Error(ENODATA);
  return *std::move(value);
}

absl::StatusOr<std::vector<std::string>> Attributes::ListXattrs(Ino ino) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(ino));
  return view.ListXattrs(ino, inode);
}

absl::Status Attributes::SetXattr(Ino ino, absl::string_view name, absl::string_view value,
                                  int flags, const Caller& caller) {
  RETURN_IF_ERROR(CheckXattrName(name));
  if (value.size() > kMaxXattrValueSize) return Error(E2BIG);
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (inode->is_protected()) return Error(EPERM);
  ASSIGN_OR_RETURN(const auto old, update.FindXattr(ino, *inode, name));
  if (old && (flags & XATTR_CREATE) != 0) return Error(EEXIST);
  if (!old && (flags & XATTR_REPLACE) != 0) return Error(ENODATA);
  bool store = true;
  if (IsAcl(name)) {
    ASSIGN_OR_RETURN(store, ApplyAcl(*inode, name, value, caller));
  }
  RETURN_IF_ERROR(update.ReplaceXattr(ino, name, old, store ? std::optional(value) : std::nullopt));
  inode->ctime = update.now();
  return update.Commit();
}

absl::Status Attributes::RemoveXattr(Ino ino, absl::string_view name) {
  RETURN_IF_ERROR(CheckXattrName(name));
  Update update(inodes_);
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  if (inode->is_protected()) return Error(EPERM);
  ASSIGN_OR_RETURN(const auto old, update.FindXattr(ino, *inode, name));
  if (!old) return IsAcl(name) ? absl::OkStatus() : Error(ENODATA);
  RETURN_IF_ERROR(update.ReplaceXattr(ino, name, old, std::nullopt));
  inode->ctime = update.now();
  return update.Commit();
}

}  // namespace alphafs
