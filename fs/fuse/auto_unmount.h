// The option auto_unmount for a fuseblk mount. fusermount3 sees to it only for its own mounts.
#pragma once

#include <sys/types.h>

#include <string>

#include "absl/status/status.h"

namespace alphafs {

// Starts a process that waits for this one to end. If `mountpoint` then shows a stale mount of the
// filesystem on `device`, it detaches that.
absl::Status UnmountAfterDeath(const std::string& mountpoint, dev_t device);

}  // namespace alphafs
