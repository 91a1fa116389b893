#include "ftl/volume/pinned_directory.h"

#include <fcntl.h>
#include <linux/mount.h>
#include <sys/syscall.h>

#include "ftl/volume/paths.h"

namespace alphafs {

void PinnedDirectory::Pin(const UniqueFd& directory) {
  // A bind mount that is attached nowhere, and disappears when its descriptor is closed.
  fd_ = UniqueFd(syscall(SYS_open_tree, directory.get(), "",
                         AT_EMPTY_PATH | OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC));
  mount_attr change = {.attr_set = MOUNT_ATTR_NOSYMFOLLOW};
  if (!fd_.valid() ||
      syscall(SYS_mount_setattr, fd_.get(), "", AT_EMPTY_PATH, &change, sizeof change) != 0) {
    fd_ = UniqueFd(fcntl(directory.get(), F_DUPFD_CLOEXEC, 0));
  }
  if (PathExists(PathOfDescriptor(fd_.get()))) path_ = PathOfDescriptor(fd_.get());
}

}  // namespace alphafs
