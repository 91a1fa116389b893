// All that a file has besides its contents: owner, mode, times, extended attributes with its ACLs,
// and the flags of chattr. Thread-safe.
#pragma once

#include <linux/fs.h>

#include <map>
#include <string>

#include "absl/status/statusor.h"
#include "fs/adopt/node.h"

namespace alphafs::adopt {

using Xattrs = std::map<std::string, std::string>;

// Leaves out those that are a filesystem's own settings, such as btrfs.compression, and SELinux
// labels, which the policy gives.
absl::StatusOr<Xattrs> ReadXattrs(const Node& node);

// Removes a directory's ACLs, so that nothing inherits them.
absl::Status RemoveAcls(const Node& directory);

// Gives `copy` all that `original` has, but for its flags.
absl::Status CopyMetadata(const Node& original, const Node& copy);

// The flags that forbid moving or removing a file, and all that a copy takes along.
inline constexpr int kLockingFlags = FS_IMMUTABLE_FL | FS_APPEND_FL;
inline constexpr int kCarriedFlags = kLockingFlags | FS_NOATIME_FL;

// Those of kCarriedFlags that are set. 0 where the file or its filesystem has no flags.
int ReadFlags(const Node& node);
// Sets those of kCarriedFlags that are in `flags`, and clears the others.
absl::Status WriteFlags(const Node& node, int flags);
// The same for a descriptor that is open for reading. Returns an errno.
int WriteFlags(const UniqueFd& file, int flags);

}  // namespace alphafs::adopt
