// Mounts the volume of an adoption: at its directory, or privately for a move.
//
// Only the holder of the Registry may call these.
#pragma once

#include "absl/status/statusor.h"
#include "fs/adopt/node.h"
#include "fs/adopt/record.h"
#include "fs/adopt/site.h"
#include "ftl/device/file_device.h"

namespace alphafs::adopt {

// Whether the volume is mounted at the directory, even if its daemon has died.
absl::StatusOr<bool> IsMountedInPlace(const Record& record);
// Does nothing if it is, and the daemon lives.
absl::Status MountInPlace(const Record& record, const Site& site);
// Does nothing if it is not.
absl::Status UnmountInPlace(const Record& record);

// The root of a mount that no path leads to, so that no other program can use it. The mount and its
// daemon end with the last descriptor, also if this process is killed.
absl::StatusOr<Node> MountPrivately(const Record& record, OpenMode mode);
// Makes all that was written to that mount durable.
absl::Status FlushPrivateMount(const Node& root);
// Ends the mount of a command that was killed before it had taken the path away.
absl::Status DetachPrivateMount(const Record& record);

}  // namespace alphafs::adopt
