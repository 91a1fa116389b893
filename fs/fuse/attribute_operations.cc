// Attributes, extended attributes and statfs.
#include <algorithm>
#include <string>

#include "absl/strings/match.h"
#include "fs/core/attributes.h"
#include "fs/core/losses.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/request.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

Replied ReplyAttributes(const Request& request, const Stat& stat) {
  const fuse_entry_param entry = request.EntryOf(stat);
  return request.Reply(fuse_reply_attr, &entry.attr, entry.attr_timeout);
}

// A kernel that buffers writes asks through the handle before each read, seek and write, for as
// long as it may not cache the attributes.
absl::Status NoticeBufferedWrite(const Request& request, const Handle& handle) {
  MountContext& mount = request.mount();
  if (!mount.writeback || !handle.writable()) return absl::OkStatus();
  const Errand errand = ErrandOf(request.thread());
  if (errand.kind == Errand::Kind::kReading) return absl::OkStatus();
  if (errand.kind == Errand::Kind::kWriting && (errand.flags & O_DIRECT) == 0) {
    RETURN_IF_ERROR(mount.space->AdmitBufferedWrite(handle, errand, request.thread()));
  }
  mount.kernel_pages->SetHasData(handle.file->ino, true);
  return absl::OkStatus();
}

void GetAttributes(fuse_req_t raw, fuse_ino_t number, fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino ino{number};
    if (IsControl(ino)) return ReplyAttributes(request, StatOfControl(ino));
    if (info != nullptr) RETURN_IF_ERROR(NoticeBufferedWrite(request, HandleOf(info)));
    ASSIGN_OR_RETURN(Stat stat, request.fs().attributes().Get(ino));
    // Whether the file is really one hole, only the kernel's pages can tell. stat(2) has no handle.
    KernelPages& kernel_pages = *request.mount().kernel_pages;
    if (info == nullptr && stat.st_size > 0 && stat.st_blocks == 0 && kernel_pages.Find(ino)) {
      if (!kernel_pages.Fetch(ino, request.thread()).ok()) kernel_pages.SetHasData(ino, true);
      ASSIGN_OR_RETURN(stat, request.fs().attributes().Get(ino));
    }
    return ReplyAttributes(request, stat);
  });
}

AttributeChange ChangeOf(const Stat& values, int which) {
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
// It sends the same before any writer's write, which then clears the bits by itself.
bool MayPrecedeWrite(const Request& request, Ino ino, const AttributeChange& change) {
  if (change.mode || change.uid || change.gid || change.size || change.atime || change.mtime) {
    return false;
  }
  return std::ranges::count(request.mount().handles.FilesWith(&Handle::writable), ino) > 0;
}

void SetAttributes(fuse_req_t raw, fuse_ino_t number, Stat* values, int which,
                   fuse_file_info* info) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino ino{number};
    const AttributeChange change = ChangeOf(*values, which);
    if (IsControl(ino)) {
      // Truncation and times come with ordinary ways of writing to `control`.
      if (change.mode || change.uid || change.gid) return Error(EPERM);
      return ReplyAttributes(request, StatOfControl(ino));
    }
    // Pages that a mapping has dirtied would set the time again when they arrive. A kernel that
    // buffers writes sees to that itself. During a truncation, or while the kernel writes back the
    // times that it keeps, it would never send them.
    if (change.mtime && !change.size && !change.ctime && !request.mount().writeback) {
      request.mount().kernel_pages->Fetch(ino, request.thread()).IgnoreError();
    }
    Caller caller = request.caller();
    if (change.size) caller.keeps_setid = !RequestClearsSetid();
    Attributes& attributes = request.fs().attributes();
    absl::StatusOr<Stat> stat = attributes.Set(ino, change, caller);
    if (ErrnoOf(stat.status()) == EPERM && MayPrecedeWrite(request, ino, change)) {
      stat = attributes.Get(ino);
    }
    RETURN_IF_ERROR(stat.status());
    // With a handle and no size, it is the kernel that writes back its times before an fsync.
    if (info == nullptr || change.size) RETURN_IF_ERROR(request.SyncIfAsked(ino));
    if (change.size) request.mount().kernel_pages->NoteTruncation(ino, *change.size);
    if (change.size == 0) request.fs().losses().Forget(ino);
    return ReplyAttributes(request, *stat);
  });
}

// A `size` of 0 asks how much there is.
Outcome ReplySized(const Request& request, absl::string_view bytes, size_t size) {
  if (size == 0) return request.Reply(fuse_reply_xattr, bytes.size());
  if (size < bytes.size()) return Error(ERANGE);
  return request.ReplyBytes(bytes);
}

void GetXattr(fuse_req_t raw, fuse_ino_t ino, const char* name, size_t size) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (IsControl(Ino{ino})) return Error(ENODATA);
    ASSIGN_OR_RETURN(const std::string value, request.fs().attributes().GetXattr(Ino{ino}, name));
    return ReplySized(request, value, size);
  });
}

void ListXattrs(fuse_req_t raw, fuse_ino_t ino, size_t size) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (IsControl(Ino{ino})) return ReplySized(request, "", size);
    ASSIGN_OR_RETURN(const auto names, request.fs().attributes().ListXattrs(Ino{ino}));
    std::string list;
    for (const std::string& name : names) {
      if (absl::StartsWith(name, "trusted.") && !request.caller().HasCapability(CAP_SYS_ADMIN))
        continue;
      list.append(name).push_back('\0');
    }
    return ReplySized(request, list, size);
  });
}

void SetXattr(fuse_req_t raw, fuse_ino_t number, const char* name, const char* value, size_t size,
              int flags) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const Ino ino, Request::Stored(number));
    RETURN_IF_ERROR(
        request.fs().attributes().SetXattr(ino, name, {value, size}, flags, request.caller()));
    RETURN_IF_ERROR(request.SyncIfAsked(ino));
    return request.ReplyOk();
  });
}

void RemoveXattr(fuse_req_t raw, fuse_ino_t number, const char* name) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const Ino ino, Request::Stored(number));
    RETURN_IF_ERROR(request.fs().attributes().RemoveXattr(ino, name));
    RETURN_IF_ERROR(request.SyncIfAsked(ino));
    return request.ReplyOk();
  });
}

void StatFs(fuse_req_t raw, fuse_ino_t /*ino*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    request.mount().space->AwaitDeletions();
    const struct statvfs space = request.fs().StatFs();
    return request.Reply(fuse_reply_statfs, &space);
  });
}

}  // namespace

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
