// Attributes, extended attributes and statfs.
#include <string>

#include "absl/strings/match.h"
#include "fs/core/attributes.h"
#include "fs/fuse/control_directory.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/request.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

Replied ReplyAttributes(const Request& request, const Stat& stat) {
  return request.Reply(fuse_reply_attr, &stat, kCacheForever);
}

void GetAttributes(fuse_req_t raw, fuse_ino_t ino, fuse_file_info* /*info*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    if (IsControl(Ino{ino})) return ReplyAttributes(request, StatOfControl(Ino{ino}));
    ASSIGN_OR_RETURN(const Stat stat, request.fs().attributes().Get(Ino{ino}));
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

void SetAttributes(fuse_req_t raw, fuse_ino_t ino, Stat* values, int which,
                   fuse_file_info* /*info*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const AttributeChange change = ChangeOf(*values, which);
    if (IsControl(Ino{ino})) {
      // Truncation and times come with ordinary ways of writing to `control`.
      if (change.mode || change.uid || change.gid) return Error(EPERM);
      return ReplyAttributes(request, StatOfControl(Ino{ino}));
    }
    // Pages that a mapping has dirtied would set the time again when they arrive. A kernel that
    // buffers writes sees to that itself, and during a truncation it would never send them.
    if (change.mtime && !change.size && !request.mount().writeback) {
      request.mount().kernel_pages->Push(Ino{ino});
    }
    Caller caller = request.caller();
    if (change.size) caller.keeps_setid = !RequestClearsSetid();
    ASSIGN_OR_RETURN(const Stat stat, request.fs().attributes().Set(Ino{ino}, change, caller));
    if (change.size == 0) request.mount().kernel_pages->ForgetRefusal(Ino{ino});
    return ReplyAttributes(request, stat);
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
      if (absl::StartsWith(name, "trusted.") && request.caller().uid != 0) continue;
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
    return request.ReplyOk();
  });
}

void RemoveXattr(fuse_req_t raw, fuse_ino_t number, const char* name) {
  Answer(raw, [&](const Request& request) -> Outcome {
    ASSIGN_OR_RETURN(const Ino ino, Request::Stored(number));
    RETURN_IF_ERROR(request.fs().attributes().RemoveXattr(ino, name));
    return request.ReplyOk();
  });
}

void StatFs(fuse_req_t raw, fuse_ino_t /*ino*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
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
