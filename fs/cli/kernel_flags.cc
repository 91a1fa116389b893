#include "fs/cli/kernel_flags.h"

#include <sys/mount.h>

#include "ftl/base/status.h"
#include "ftl/volume/paths.h"

namespace alphafs {

uint64_t WithFlag(uint64_t flags, uint64_t flag, bool on) {
  return on ? flags | flag : flags & ~flag;
}

uint64_t WithAtimeFlags(uint64_t flags, const MountOptions& options) {
  flags = WithFlag(flags, MS_NOATIME, options.atime == AtimeMode::kNever);
  flags = WithFlag(flags, MS_RELATIME, options.atime == AtimeMode::kRelative);
  flags = WithFlag(flags, MS_STRICTATIME, options.atime == AtimeMode::kStrict);
  return WithFlag(flags, MS_NODIRATIME, !options.diratime);
}

AtimeMode AtimeModeOf(uint64_t flags) {
  if ((flags & MS_NOATIME) != 0) return AtimeMode::kNever;
  return (flags & MS_RELATIME) != 0 ? AtimeMode::kRelative : AtimeMode::kStrict;
}

absl::Status SetKernelFlags(const MountEntry& mount, uint64_t flags) {
  ASSIGN_OR_RETURN(const UniqueFd place, OpenMountpoint(mount));
  const std::string path = PathOfDescriptor(place.get());
  if (::mount(nullptr, path.c_str(), nullptr, MS_REMOUNT | flags, nullptr) == 0) {
    return absl::OkStatus();
  }
  const int error = errno;
  const std::string action = "cannot change the flags of " + Quote(mount.mountpoint);
  if (error == EPERM) return Error(error, action + ": only root can do that");
  if (error == EBUSY)
    return Error(error, action + ": it is busy", "close what is open for writing");
  return SystemError(action, error);
}

}  // namespace alphafs
