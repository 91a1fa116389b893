#include "fs/control/client.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/control/backup_file.h"
#include "fs/control/control_files.h"
#include "fs/control/mount_table.h"
#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"
#include "ftl/format/superblock.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

absl::Status NotMounted(const std::string& path) {
  return Error(ENOENT, Quote(path) + " is not an alphafs mount", kListMountsAdvice);
}

absl::Status Unreachable(const std::string& path, int error) {
  if (MeansStaleMount(error)) {
    return Error(error, absl::StrCat("the daemon of ", Quote(path), " is gone"),
                 "run 'alphafs umount' on it, then mount again");
  }
  if (error == EACCES) {
    return Error(error, "no permission to look at " + Quote(path),
                 "run this as the user who mounted it, or mount with allow_other");
  }
  return SystemError("cannot reach " + Quote(path), error);
}

// The topmost directory above `path`, a real path, that is still on `device`.
std::string RootOf(std::string path, dev_t device) {
  for (struct stat above; path != "/";) {
    std::string parent = ParentOf(path);
    if (stat(parent.c_str(), &above) != 0 || above.st_dev != device) break;
    path = std::move(parent);
  }
  return path;
}

}  // namespace

bool MeansStaleMount(int error) { return error == ENOTCONN || error == ECONNABORTED; }

absl::StatusOr<ControlClient> ControlClient::Open(const std::string& path) {
  struct statfs filesystem;
  struct stat status;
  if (statfs(path.c_str(), &filesystem) != 0 || stat(path.c_str(), &status) != 0) {
    return Unreachable(path, errno);
  }
  if (filesystem.f_type != FUSE_SUPER_MAGIC) return NotMounted(path);
  ASSIGN_OR_RETURN(const std::string real, RealPath(path));
  std::vector<std::string> roots = {RootOf(real, status.st_dev)};
  const std::vector<MountEntry> mounts = MountsOf(status.st_dev);
  for (const MountEntry& mount : mounts) {
    if (mount.is_whole()) roots.push_back(mount.mountpoint);
  }
  for (const std::string& root : roots) {
    const int error = ErrnoOf(OpenControlFile(root, status.st_dev, "stats", O_PATH).status());
    if (error == 0) return ControlClient(root, status.st_dev);
    if (error != ENOENT) return Unreachable(path, error);
  }
  if (mounts.empty() || !mounts.front().is_alphafs()) return NotMounted(path);
  return Error(ENOENT, Quote(path) + " is a bind mount of a part of an alphafs filesystem",
               "run this where its root directory is mounted");
}

absl::StatusOr<std::string> ControlClient::Read(absl::string_view file) const {
  const absl::StatusOr<UniqueFd> fd =
      OpenControlFile(mountpoint_, device_, std::string(file), O_RDONLY);
  if (const int error = ErrnoOf(fd.status()); error != 0) {
    return error == ENOENT ? NotMounted(mountpoint_) : Unreachable(mountpoint_, error);
  }
  return ReadToEnd(fd->get(), Quote(absl::StrCat(mountpoint_, "/.alphafs/", file)));
}

absl::StatusOr<StatValues> ControlClient::ReadStats() const {
  ASSIGN_OR_RETURN(const std::string text, Read("stats"));
  return StatValues(text);
}

absl::StatusOr<MountOptions> ControlClient::ReadOptions() const {
  ASSIGN_OR_RETURN(const std::string text, Read("control"));
  MountOptions options;
  for (const absl::string_view line : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
    // A daemon of a later release may have options that this one does not know.
    ApplyOption(line, Stage::kMounting, options).IgnoreError();
  }
  return options;
}

absl::StatusOr<std::unique_ptr<Device>> ControlClient::BeginBackup() const {
  absl::StatusOr<UniqueFd> fd = OpenControlFile(mountpoint_, device_, kBackupFileName, O_RDONLY);
  const int error = ErrnoOf(fd.status());
  if (error == 0) return BackupFileAsDevice(*std::move(fd));
  if (MeansStaleMount(error)) return Unreachable(mountpoint_, error);
  // The daemon of the first release has no such file.
  if (error == ENOTSUP || error == ENOENT) return NeedsFormat2();
  if (error == EBUSY) return Error(error, "another backup is under way");
  if (error == EACCES) return Error(error, "only root and the user who mounted it may");
  return WithAdvice(SystemError("its daemon answered", error),
                    "its log has the cause, and a volume that is not mounted can be backed up too");
}

absl::Status ControlClient::Send(absl::string_view text) const {
  if (text.empty()) return absl::OkStatus();
  const absl::StatusOr<UniqueFd> fd = OpenControlFile(mountpoint_, device_, "control", O_WRONLY);
  if (fd.ok() && write(fd->get(), text.data(), text.size()) == std::ssize(text)) {
    return absl::OkStatus();
  }
  const int error = fd.ok() ? errno : ErrnoOf(fd.status());
  if (MeansStaleMount(error)) return Unreachable(mountpoint_, error);
  if (error == ENOENT && !fd.ok()) return NotMounted(mountpoint_);
  if (error == EACCES || error == EPERM) {
    return Error(error, absl::StrCat("only root and the user who mounted ", Quote(mountpoint_),
                                     " may change it"));
  }
  if (error == EROFS && !fd.ok()) {
    return Error(error,
                 Quote(mountpoint_) +
                     " is mounted read-only, so the kernel refuses writes to its control file",
                 "unmount it, and mount it again with the options you want");
  }
  return WithAdvice(SystemError("the daemon of " + Quote(mountpoint_) + " answered", error),
                    "its log has the cause");
}

}  // namespace alphafs
