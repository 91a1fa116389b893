// An empty block device, for a fuseblk mount of a volume that is not on one.
//
// The kernel wants a device for such a mount, and never reads or writes it. This one rests on a
// file in memory and not on the volume, so that nothing can reach the volume through it, udev finds
// no second volume on it, and the mount of a killed daemon does not keep the host busy.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

// The kernel frees the device once it is neither open nor mounted, however the process ends.
// losetup(8) shows `name`.
absl::StatusOr<UniqueFd> OpenEmptyLoopDevice(const std::string& name);

}  // namespace alphafs
