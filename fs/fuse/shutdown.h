// What a daemon does when a signal tells it to stop while it is still mounted.
#pragma once

#include "absl/status/status.h"
#include "fs/fuse/mount_context.h"
#include "fs/fuse/own_mounts.h"

namespace alphafs {

// Flushes, detaches the filesystem, and serves the programs that still use it until they stop or
// a grace period is over. The caller then stops the request loop and closes the filesystem.
absl::Status ShutDown(MountContext& mount, OwnMounts& own_mounts);

}  // namespace alphafs
