// The flush before an unmount, of a whole filesystem or of a bind mount of a part.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "fs/control/mount_table.h"
#include "fs/control/stat_values.h"

namespace alphafs {

struct FinalFlush {
  int error = 0;  // An errno.
  // The statistics after the flush, or just "pid" if the daemon died in it. Empty if the root of an
  // alphafs filesystem was not reached, in which case at most the mount's own file was flushed.
  StatValues stats;
};

// Also adds a watch to `inotify`, which fires when the filesystem has lost its last mount and user.
// The caller must not have started any thread.
absl::StatusOr<FinalFlush> FlushBeforeUnmount(const MountEntry& mount, int inotify);

}  // namespace alphafs
