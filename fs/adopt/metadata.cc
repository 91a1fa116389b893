#include "fs/adopt/metadata.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {
namespace {

constexpr size_t kMaxXattrBytes = 64 * kKiB;  // Of a value, and of the list of names.
constexpr const char* kAclNames[] = {"system.posix_acl_access", "system.posix_acl_default"};

bool IsAclName(absl::string_view name) { return name == kAclNames[0] || name == kAclNames[1]; }

bool IsCarriedXattr(absl::string_view name) {
  return IsAclName(name) || absl::StartsWith(name, "user.") || absl::StartsWith(name, "trusted.") ||
         (absl::StartsWith(name, "security.") && name != "security.selinux");
}

}  // namespace

absl::StatusOr<Xattrs> ReadXattrs(const Node& node) {
  const std::string place = node.pinned();
  Xattrs xattrs;
  const ssize_t expected = listxattr(place.c_str(), nullptr, 0);
  if (expected == 0 || (expected < 0 && errno == ENOTSUP)) return xattrs;
  std::string names(kMaxXattrBytes, '\0');
  const ssize_t length = listxattr(place.c_str(), names.data(), names.size());
  if (length < 0) return node.Failure("list the attributes of");
  names.resize(length);
  std::string value(kMaxXattrBytes, '\0');
  for (const absl::string_view listed : absl::StrSplit(names, '\0', absl::SkipEmpty())) {
    if (!IsCarriedXattr(listed)) continue;
    const std::string name(listed);
    const ssize_t bytes = getxattr(place.c_str(), name.c_str(), value.data(), value.size());
    if (bytes >= 0) {
      xattrs[name] = value.substr(0, bytes);
    } else if (errno != ENODATA) {
      return node.Failure("read the attributes of");
    }
  }
  return xattrs;
}

absl::Status RemoveAcls(const Node& directory) {
  const std::string place = directory.pinned();
  for (const char* name : kAclNames) {
    if (removexattr(place.c_str(), name) != 0 && errno != ENODATA && errno != ENOTSUP) {
      return directory.Failure("remove the ACL of");
    }
  }
  return absl::OkStatus();
}

// The order matters. A change of owner clears capabilities and set-ID bits, and an ACL or a mode
// can take away the permission to set the other attributes.
absl::Status CopyMetadata(const Node& original, const Node& copy) {
  const struct stat& info = original.info();
  const std::string place = copy.pinned();
  if (fchownat(copy.fd(), "", info.st_uid, info.st_gid, AT_EMPTY_PATH) != 0) {
    return original.Failure("copy the owner of");
  }
  ASSIGN_OR_RETURN(const Xattrs xattrs, ReadXattrs(original));
  for (const bool acls : {false, true}) {
    for (const auto& [name, value] : xattrs) {
      if (IsAclName(name) != acls) continue;
      if (setxattr(place.c_str(), name.c_str(), value.data(), value.size(), 0) != 0) {
        const int error = errno;
        return original.Failure(absl::StrCat("copy the attribute ", Quote(name), " of"), error);
      }
    }
  }
  if (!original.is_symlink() && chmod(place.c_str(), info.st_mode & ALLPERMS) != 0) {
    return original.Failure("copy the mode of");
  }
  const timespec times[] = {info.st_atim, info.st_mtim};
  if (utimensat(AT_FDCWD, place.c_str(), times, 0) != 0) {
    return original.Failure("copy the times of");
  }
  return absl::OkStatus();
}

int ReadFlags(const Node& node) {
  if (!node.is_regular() && !node.is_directory()) return 0;
  const absl::StatusOr<UniqueFd> file = node.OpenForReading();
  int flags = 0;
  return file.ok() && ioctl(file->get(), FS_IOC_GETFLAGS, &flags) == 0 ? flags & kCarriedFlags : 0;
}

int WriteFlags(const UniqueFd& file, int flags) {
  int old_flags = 0;
  if (ioctl(file.get(), FS_IOC_GETFLAGS, &old_flags) != 0) return errno;
  int new_flags = (old_flags & ~kCarriedFlags) | flags;
  return new_flags == old_flags || ioctl(file.get(), FS_IOC_SETFLAGS, &new_flags) == 0 ? 0 : errno;
}

absl::Status WriteFlags(const Node& node, int flags) {
  ASSIGN_OR_RETURN(const UniqueFd file, node.OpenForReading());
  const int error = WriteFlags(file, flags);
  return error == 0 ? absl::OkStatus() : node.Failure("set the flags of", error);
}

}  // namespace alphafs::adopt
