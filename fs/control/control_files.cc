#include "fs/control/control_files.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "ftl/base/status.h"
#include "ftl/volume/paths.h"

namespace alphafs {

absl::StatusOr<UniqueFd> OpenControlFile(const std::string& root, dev_t device,
                                         const std::string& name, int access) {
  const std::string path = Join(root, ".alphafs");
  const UniqueFd directory(open(path.c_str(), O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  struct stat info = {};
  struct statfs filesystem = {};
  if (!directory.valid() || fstat(directory.get(), &info) != 0 ||
      fstatfs(directory.get(), &filesystem) != 0) {
    return Error(errno == ENOTDIR ? ENOENT : errno);
  }
  if (filesystem.f_type != FUSE_SUPER_MAGIC || info.st_dev != device ||
      info.st_ino != kControlDirectoryNumber) {
    return Error(ENOENT);
  }
  UniqueFd file(
      openat(directory.get(), name.c_str(), access | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  if (!file.valid() || fstat(file.get(), &info) != 0) return Error(errno);
  if (!S_ISREG(info.st_mode) || info.st_dev != device) return Error(ENOENT);
  return file;
}

}  // namespace alphafs
