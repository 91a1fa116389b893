#include "fs/fuse/own_mounts.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "fs/control/fusermount.h"
#include "fs/control/mount_table.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

std::vector<std::string> NamesIn(const std::string& directory) {
  return ListDirectory(directory).value_or(std::vector<std::string>());
}

absl::Status DetachAsUser(const std::string& mountpoint) {
  if (UnmountWithFusermount(mountpoint, /*lazy=*/true).ok()) return absl::OkStatus();
  return Error(EPERM, "fusermount3 cannot unmount " + Quote(mountpoint));
}

bool HasEnded(int connection) {
  pollfd request{connection};
  return poll(&request, 1, 0) != 0;
}

// Sends no request to the file's daemon.
mode_t FileTypeOf(const UniqueFd& fd) {
  struct statx info = {};
  if (statx(fd.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &info) != 0) return 0;
  return info.stx_mode & S_IFMT;
}

}  // namespace

InsideFd OwnMounts::Adopt(UniqueFd fd) const {
  return {std::move(fd), fuseblk_ ? std::optional(connection_) : std::nullopt};
}

InsideFd OwnMounts::OpenIfOurs(const std::string& path, int flags) const {
  // `umount -f` ends the connection and then tests whether the mount is busy, as an open makes it.
  if (HasEnded(connection_)) return {};
  // An open that fails for O_DIRECTORY would let go of the mount in this thread.
  InsideFd found = Adopt(OpenOnDevice(path, device_, flags & ~O_DIRECTORY).value_or(UniqueFd()));
  if (!found.valid()) return {};
  const mode_t type = FileTypeOf(found.fd());
  if (type != S_IFDIR && (type != S_IFREG || (flags & O_DIRECTORY) != 0)) return {};
  // Once the connection has ended, the device number may be another filesystem's.
  return HasEnded(connection_) ? InsideFd() : std::move(found);
}

InsideFd OwnMounts::FindMountedDirectory() {
  std::string last;
  {
    MutexLock lock(mutex_);
    if (pin_.valid()) return Adopt(UniqueFd(fcntl(pin_.fd().get(), F_DUPFD_CLOEXEC, 0)));
    last = last_mountpoint_;
  }
  if (InsideFd found = OpenIfOurs(last, O_DIRECTORY | O_NOFOLLOW); found.valid()) return found;
  for (const MountEntry& mount : MountsOf(device_)) {
    InsideFd found = OpenIfOurs(mount.mountpoint, O_DIRECTORY | O_NOFOLLOW);
    if (!found.valid()) continue;
    MutexLock lock(mutex_);
    last_mountpoint_ = mount.mountpoint;
    return found;
  }
  return {};
}

InsideFd OwnMounts::FindInProcess(const std::string& process, int flags) const {
  std::vector<std::string> links = {Join(process, "cwd"), Join(process, "root")};
  for (const MountEntry& mount : MountsOf(device_, process)) {
    links.push_back(absl::StrCat(process, "/root", mount.mountpoint));
  }
  const auto add = [&](const std::string& directory) {
    for (const std::string& name : NamesIn(directory)) links.push_back(Join(directory, name));
  };
  add(Join(process, "fd"));
  if ((flags & O_DIRECTORY) == 0) add(Join(process, "map_files"));
  for (const std::string& link : links) {
    if (InsideFd found = OpenIfOurs(link, flags); found.valid()) return found;
  }
  return {};
}

InsideFd OwnMounts::FindDirectory(pid_t thread) {
  InsideFd found = FindMountedDirectory();
  if (found.valid()) return found;
  return FindInProcess(absl::StrCat("/proc/", thread), O_DIRECTORY);
}

InsideFd OwnMounts::FindDirectoryOrFile() {
  InsideFd found = FindMountedDirectory();
  if (found.valid()) return found;
  for (const std::string& name : NamesIn("/proc")) {
    if (absl::ascii_isdigit(name[0])) found = FindInProcess(Join("/proc", name), 0);
    if (found.valid()) break;
  }
  return found;
}

void OwnMounts::Pin() {
  InsideFd found = FindMountedDirectory();
  MutexLock lock(mutex_);
  pin_ = std::move(found);
}

void OwnMounts::Unpin() {
  InsideFd pin;  // Closing can wait for requests, so `pin` has to outlive the lock.
  MutexLock lock(mutex_);
  std::swap(pin, pin_);
}

absl::Status OwnMounts::DetachAll() {
  std::vector<MountEntry> mounts = MountsOf(device_);
  std::ranges::reverse(mounts);  // Of two mounts on one path, the upper has to go first.
  absl::Status status;
  for (const MountEntry& mount : mounts) {
    const InsideFd root = OpenIfOurs(mount.mountpoint, O_NOFOLLOW);
    if (!root.valid()) continue;
    if (umount2(PathOfDescriptor(root.fd().get()).c_str(), MNT_DETACH) == 0) continue;
    // EINVAL means that the mount has been detached meanwhile.
    if (errno == EPERM) {
      status.Update(DetachAsUser(mount.mountpoint));
    } else if (errno != EINVAL) {
      status.Update(SystemError("cannot unmount " + Quote(mount.mountpoint)));
    }
  }
  return status;
}

}  // namespace alphafs
