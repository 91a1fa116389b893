// Attributes, extended attributes and statfs.
#include <algorithm>
#include <string>

#include "fs/fuse/control_directory.h"
#include "fs/fuse/operations.h"
#include "fs/fuse/protection.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/requester.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

Replied ReplyAttributes(const Request& request, Stat stat) {
  const fuse_entry_param entry = request.EntryOf(stat);
  if (!RequestIsStatx()) return request.Reply(fuse_reply_attr, &entry.attr, entry.attr_timeout);
  stat.st_blocks = entry.attr.st_blocks;
  return request.ReplyBytes(StatxReply(stat, entry.attr_timeout));
}

// A kernel that buffers writes sends a GETATTR with the handle before each read, seek and write,
// for as long as it may not cache the attributes. Only then can the daemon refuse the write.
absl::Status AdmitIfBufferedWrite(const Request& request, const StoredHandle& handle) {
  MountContext& mount = request.mount();
  if (!handle.writable()) return absl::OkStatus();
  const ThreadActivity activity = ActivityOf(request.thread());
  if (activity.kind == ThreadActivity::Kind::kReading) return absl::OkStatus();
  if (activity.kind == ThreadActivity::Kind::kWriting && (activity.flags & O_DIRECT) == 0) {
    RETURN_IF_ERROR(CheckMayWrite(mount, handle, activity.flags, /*offset=*/std::nullopt));
    RETURN_IF_ERROR(mount.space_gate.AdmitBufferedWrite(handle, activity, request.thread()));
  }
  mount.kernel_pages.SetKnownWritten(handle.file.ino, true);
  return absl::OkStatus();
}

void GetAttributes(fuse_req_t raw, fuse_ino_t number, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    const Ino ino{number};
    if (IsControl(ino)) return ReplyAttributes(request, StatOfControl(ino));
    // The kernel names a handle only for a regular file, and never for stat(2).
    if (info != nullptr && mount.writeback) {
      RETURN_IF_ERROR(AdmitIfBufferedWrite(request, HandleOf(info).stored()));
    }
    ASSIGN_OR_RETURN(Stat stat, mount.attributes.Get(ino));
    // A file that seems to be one hole may have data in the kernel's dirty pages.
    const bool seems_one_hole = stat.st_size > 0 && stat.st_blocks == 0;
    if (info == nullptr && seems_one_hole && mount.kernel_pages.Tracks(ino)) {
      if (!mount.kernel_pages.FetchForFile(ino, request.thread()).ok()) {
        mount.kernel_pages.SetKnownWritten(ino, true);
      }
      ASSIGN_OR_RETURN(stat, mount.attributes.Get(ino));
    }
    return ReplyAttributes(request, stat);
  });
}

AttributeChange ChangeOf(const struct stat& values, int which) {
  constexpr timespec kNow{.tv_nsec = UTIME_NOW};
  const auto has = [&](int bit) { return (which & bit) != 0; };
  AttributeChange change;
  if (has(FUSE_SET_ATTR_MODE)) change.mode = values.st_mode;
  if (has(FUSE_SET_ATTR_UID)) change.uid = values.st_uid;
  if (has(FUSE_SET_ATTR_GID)) change.gid = values.st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) change.size = values.st_size;
  if (has(FUSE_SET_ATTR_ATIME)) change.atime = has(FUSE_SET_ATTR_ATIME_NOW) ? kNow : values.st_atim;
  if (has(FUSE_SET_ATTR_MTIME)) change.mtime = has(FUSE_SET_ATTR_MTIME_NOW) ? kNow : values.st_mtim;
  if (has(FUSE_SET_ATTR_CTIME)) change.ctime = values.st_ctim;
  return change;
}

// The kernel sends an empty change for chown(-1, -1), which only the owner may do to a setuid file.
// The kernel sends the same change before a write by any user. That must not fail, and the write
// then clears the bits by itself.
bool MayPrecedeWrite(const Request& request, Ino ino, const AttributeChange& change) {
  if (!change.ChangesOnlyCtime()) return false;
  return std::ranges::count(request.mount().handles.FilesWith(&StoredHandle::writable), ino) > 0;
}

Caller CallerFor(const Request& request, const AttributeChange& change) {
  Caller caller = request.caller();
  if (change.size) caller.keeps_setid = !RequestClearsSetid();
  const pid_t thread = request.thread();
  // overlayfs sets a copy's size and owner after its privileges, and expects those to stay.
  caller.is_copying = [thread] { return RouteOf(thread) == Route::kCopyUp; };
  if (caller.is_other_user && (change.uid || change.gid)) {
    caller.is_other_user = [thread](uid_t owner) {
      return ChownImpliesChmod(thread) || ActsAsUser(thread, owner);
    };
  }
  return caller;
}

void SetAttributes(fuse_req_t raw, fuse_ino_t number, struct stat* values, int which,
                   fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    const Ino ino{number};
    AttributeChange change = ChangeOf(*values, which);
    // A change with a handle and no size is the kernel writing back its times.
    change.follows_writes = info != nullptr && !change.size;
    if (IsControl(ino)) {
      // A new size or time is ignored and not refused, as `echo flush > control` sets both.
      if (change.mode || change.uid || change.gid) return Error(EPERM);
      return ReplyAttributes(request, StatOfControl(ino));
    }
    // Pages that a mapping has dirtied would set the mtime again when they arrive, so they are
    // fetched first. A kernel that buffers writes sends them by itself. No kernel would send them
    // during a truncation, or while it writes back its own times, which include the ctime.
    if (change.mtime && !change.size && !change.ctime && !mount.writeback) {
      mount.kernel_pages.FetchForFile(ino, request.thread()).IgnoreError();
    }
    absl::StatusOr<Stat> stat = mount.attributes.Set(ino, change, CallerFor(request, change));
    if (ErrnoOf(stat.status()) == EPERM &&
        (change.follows_writes || MayPrecedeWrite(request, ino, change))) {
      stat = mount.attributes.Get(ino);
    }
    RETURN_IF_ERROR(stat.status());
    if (!change.follows_writes) RETURN_IF_ERROR(SyncInodeIfConfigured(mount, ino));
    if (change.size) mount.kernel_pages.NoteTruncation(ino, *change.size);
    if (change.size == 0) mount.losses.Forget(ino);
    return ReplyAttributes(request, *stat);
  });
}

// Replies to getxattr or listxattr, where a `size` of 0 asks for the length alone.
Outcome ReplyBytesOrLength(const Request& request, absl::string_view bytes, size_t size) {
  if (size == 0) return request.Reply(fuse_reply_xattr, bytes.size());
  if (size < bytes.size()) return Error(ERANGE);
  return request.ReplyBytes(bytes);
}

void GetXattr(fuse_req_t raw, fuse_ino_t ino, const char* name, size_t size) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (IsControl(Ino{ino})) return Error(ENODATA);
    ASSIGN_OR_RETURN(const std::string value, request.mount().attributes.GetXattr(Ino{ino}, name));
    return ReplyBytesOrLength(request, value, size);
  });
}

void ListXattrs(fuse_req_t raw, fuse_ino_t ino, size_t size) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (IsControl(Ino{ino})) return ReplyBytesOrLength(request, "", size);
    ASSIGN_OR_RETURN(auto names, request.mount().attributes.ListXattrs(Ino{ino}));
    const auto is_trusted = [](const std::string& name) { return name.starts_with("trusted."); };
    if (std::ranges::any_of(names, is_trusted) && !request.caller().HasCapability(CAP_SYS_ADMIN)) {
      std::erase_if(names, is_trusted);
    }
    std::string list;
    for (const std::string& name : names) list.append(name).push_back('\0');
    return ReplyBytesOrLength(request, list, size);
  });
}

void SetXattr(fuse_req_t raw, fuse_ino_t number, const char* name, const char* value, size_t size,
              int flags) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    ASSIGN_OR_RETURN(const Ino ino, RequireStored(Ino{number}));
    const Caller judged{.gid = static_cast<gid_t>(-1), .keeps_setid = !RequestClearsSetid()};
    RETURN_IF_ERROR(mount.attributes.SetXattr(ino, name, {value, size}, flags,
                                              KernelJudgesAcls() ? judged : request.caller()));
    RETURN_IF_ERROR(SyncInodeIfConfigured(mount, ino));
    return request.ReplyOk();
  });
}

void RemoveXattr(fuse_req_t raw, fuse_ino_t number, const char* name) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    ASSIGN_OR_RETURN(const Ino ino, RequireStored(Ino{number}));
    RETURN_IF_ERROR(mount.attributes.RemoveXattr(ino, name));
    RETURN_IF_ERROR(SyncInodeIfConfigured(mount, ino));
    return request.ReplyOk();
  });
}

void StatFs(fuse_req_t raw, fuse_ino_t /*ino*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    MountContext& mount = request.mount();
    mount.space_gate.AwaitDeletions();
    const struct statvfs space = mount.filesystem.StatFs();
    return request.Reply(fuse_reply_statfs, &space);
  });
}

}  // namespace

absl::Status DropPrivileges(MountContext& mount, OpenFile& file, const Caller& caller) {
  ASSIGN_OR_RETURN(const bool dropped, mount.attributes.DropPrivileges(file, caller));
  if (dropped) mount.kernel_pages.InvalidateAttributes(file.ino);
  return absl::OkStatus();
}

void AddAttributeOperations(fuse_lowlevel_ops& operations) {
  operations.getattr = GetAttributes;
  operations.setattr = SetAttributes;
  operations.getxattr = GetXattr;
  operations.listxattr = ListXattrs;
  operations.setxattr = SetXattr;
  operations.removexattr = RemoveXattr;
  operations.statfs = StatFs;
}

}  // namespace alphafs
