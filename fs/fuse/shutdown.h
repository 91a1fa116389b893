// What a daemon does when a signal tells it to stop while it is still mounted.
#pragma once

#include "absl/status/status.h"
#include "fs/fuse/own_mounts.h"
#include "fs/fuse/request.h"
#include "fs/fuse/request_loop.h"

namespace alphafs {

// Flushes, detaches the filesystem, and serves the programs that still use it until they let go or
// a grace period is over. The caller then stops `loop` and closes the filesystem.
absl::Status ShutDown(MountContext& mount, OwnMounts& own_mounts, RequestLoop& loop);

}  // namespace alphafs
