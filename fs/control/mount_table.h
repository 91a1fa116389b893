// The kernel's list of mounts. Reading it touches none of them, so it is safe when one hangs.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

struct MountEntry {
  dev_t device = 0;  // The same for a filesystem and all its bind mounts.
  std::string root;  // What of the filesystem it shows: "/", unless it is a bind mount of a part.
  std::string mountpoint;
  std::string type;    // "fuse.alphafs", unless subtype= was given.
  std::string source;  // The volume's absolute path, unless fsname= was given.
  uint64_t flags = 0;  // The MS_ flags that a remount has to give again to keep them.
  // Who made a FUSE mount. Without allow_other nobody else may enter it, not even root.
  uid_t owner = 0;
  gid_t group = 0;

  // The same in every process. The device number alone would not do, as the next mount reuses it.
  uint32_t Tag() const;
  bool is_whole() const { return root == "/"; }
  bool is_fuse() const;
  bool is_alphafs() const { return type == "fuse.alphafs"; }
};

// Every mount that a process can see. `process` is its directory in /proc.
absl::StatusOr<std::vector<MountEntry>> ReadMountTable(const std::string& process = "/proc/self");

// Those that show the filesystem on `device`. None if the table cannot be read.
std::vector<MountEntry> MountsOf(dev_t device, const std::string& process = "/proc/self");

// An O_PATH descriptor of what `mount` shows. Fails if its path has come to lead elsewhere.
absl::StatusOr<UniqueFd> OpenMountpoint(const MountEntry& mount);

// `path`, for a command that is to change the mount there, unless another user has redirected it.
absl::StatusOr<std::string> SafeMountPath(const std::string& path);

// The uppermost mount at `path`, which may be relative or lead through symbolic links.
absl::StatusOr<std::optional<MountEntry>> FindMount(const std::string& path);

}  // namespace alphafs
