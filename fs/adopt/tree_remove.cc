#include <fcntl.h>

#include "fs/adopt/metadata.h"
#include "fs/adopt/tree.h"
#include "ftl/base/status.h"

namespace alphafs::adopt {
namespace {

absl::Status RemoveEntries(const Node& directory, Meter& meter);

absl::Status RemoveEntry(const Node& parent, const std::string& name, Meter& meter) {
  RETURN_IF_ERROR(meter.Add(1));
  ASSIGN_OR_RETURN(const Node node, parent.Child(name));
  const int kind = node.is_directory() ? AT_REMOVEDIR : 0;
  const auto remove = [&] { return unlinkat(parent.fd(), name.c_str(), kind) == 0 ? 0 : errno; };
  int error = remove();
  const int flags = error == EPERM ? ReadFlags(node) : 0;
  if ((flags & kLockingFlags) != 0) {
    RETURN_IF_ERROR(WriteFlags(node, 0));
    error = remove();
    // The file may have another name outside the tree.
    if (!node.is_directory() && node.info().st_nlink > 1) RETURN_IF_ERROR(WriteFlags(node, flags));
  }
  // A mount point gives EBUSY, so it is never entered.
  if (error == ENOTEMPTY || error == EEXIST) {
    RETURN_IF_ERROR(RemoveEntries(node, meter));
    error = remove();
  }
  return error == 0 ? absl::OkStatus() : node.Failure("remove", error);
}

absl::Status RemoveEntries(const Node& directory, Meter& meter) {
  if (geteuid() != 0) chmod(directory.pinned().c_str(), S_IRWXU);
  ASSIGN_OR_RETURN(const std::vector<std::string> names, directory.List());
  for (const std::string& name : names) RETURN_IF_ERROR(RemoveEntry(directory, name, meter));
  return absl::OkStatus();
}

}  // namespace

absl::Status EmptyTree(const Node& directory, Meter meter) {
  if ((ReadFlags(directory) & kLockingFlags) != 0) RETURN_IF_ERROR(WriteFlags(directory, 0));
  return RemoveEntries(directory, meter);
}

}  // namespace alphafs::adopt
