#include "fs/control/trace_file.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// Also true for a path through a bind mount, which has the same device number.
bool IsOnMount(const std::string& resolved, const std::string& mountpoint) {
  if (mountpoint.empty()) return false;
  if (IsWithin(resolved, mountpoint)) return true;
  struct stat root, above, directory;
  struct statfs filesystem;
  return stat(mountpoint.c_str(), &root) == 0 && stat((mountpoint + "/..").c_str(), &above) == 0 &&
         stat(ParentOf(resolved).c_str(), &directory) == 0 && root.st_dev != above.st_dev &&
         root.st_dev == directory.st_dev && statfs(mountpoint.c_str(), &filesystem) == 0 &&
         filesystem.f_type == FUSE_SUPER_MAGIC;
}

std::string CannotTraceTo(const std::string& path) { return "cannot trace to " + Quote(path); }

absl::Status UnsuitableFile(const std::string& path, absl::string_view cause) {
  return Error(EINVAL, absl::StrCat(CannotTraceTo(path), ": ", cause), "choose another file");
}

// Opens an existing file, or with O_CREAT a new one, and locks it. Refuses a file that must not be
// overwritten.
absl::StatusOr<UniqueFd> OpenForTrace(const std::string& path, int flags) {
  ASSIGN_OR_RETURN(UniqueFd file, SafeOpen(path, CannotTraceTo(path), O_RDWR | flags, 0644));
  std::string start(kTraceSignature.size(), '\0');
  const ssize_t length = pread(file.get(), start.data(), start.size(), 0);
  if (length != 0 && start != kTraceSignature) {
    return UnsuitableFile(path, "it holds something other than a trace");
  }
  if (flock(file.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return UnsuitableFile(path, "a trace is being recorded there");
  }
  return file;
}

}  // namespace

absl::Status CheckTraceFile(const std::string& path, const MountPaths& paths) {
  const absl::StatusOr<std::string> resolved = ResolvePath(path);
  if (!resolved.ok()) return Annotate(resolved.status(), CannotTraceTo(path));
  if (IsOnMount(*resolved, paths.mountpoint))
    return UnsuitableFile(path, "it is inside the mount itself");
  if (!paths.volume.empty() && IsWithin(*resolved, paths.volume)) {
    return UnsuitableFile(path, "it is inside the volume");
  }
  struct stat existing;
  if (lstat(resolved->c_str(), &existing) == 0) {
    if (!S_ISREG(existing.st_mode)) return UnsuitableFile(path, "it is not a regular file");
    return OpenForTrace(path, 0).status();
  }
  if (errno != ENOENT || access(ParentOf(*resolved).c_str(), W_OK | X_OK) != 0) {
    return SystemError(CannotTraceTo(path));
  }
  return SafePath::Resolve(path, CannotTraceTo(path)).status();
}

absl::StatusOr<UniqueFd> CreateTraceFile(const std::string& path, const MountPaths& paths) {
  RETURN_IF_ERROR(CheckTraceFile(path, paths));
  ASSIGN_OR_RETURN(UniqueFd file, OpenForTrace(path, O_CREAT));
  if (ftruncate(file.get(), 0) != 0) return SystemError(CannotTraceTo(path));
  return file;
}

}  // namespace alphafs
