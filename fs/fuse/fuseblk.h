// Mounts with the type fuseblk, for which the kernel passes sync(2) on to the daemon and makes
// umount(2) wait for it. That takes root and a block device.
//
// libfuse can make such a mount too, but only with the device's name as the source. Here the mount
// table shows the volume, so that df, `umount VOLUME` and `mount -a` work as for a plain mount.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "fs/control/options.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

struct FuseblkResult {
  UniqueFd connection;   // The descriptor of /dev/fuse, if the mount was made.
  std::string obstacle;  // Otherwise, why it cannot be. A plain mount may still work.
};

// `device` is the volume's exclusive descriptor of its block device; without one, a loop device is
// used. The mount takes over the claim on `device`, which stays usable throughout. Fails only if
// there is no mount and the claim could not be taken back.
absl::StatusOr<FuseblkResult> MountFuseblk(const MountOptions& options, const std::string& source,
                                           const std::string& mountpoint,
                                           std::optional<int> device);

}  // namespace alphafs
