// The kernel's list of mounts. Reading it touches none of the mounts, so it is safe when one hangs,
// and within the daemon that serves one. Thread-safe.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

// Advice for a user who has named something that is not mounted.
inline constexpr char kListMountsAdvice[] =
    "'findmnt -t fuse.alphafs,fuseblk.alphafs' lists the mounts";

struct MountEntry {
  dev_t device = 0;  // The same for a filesystem and all its bind mounts.
  std::string root;  // The path in the filesystem that is mounted: "/", except for a bind mount.
  std::string mountpoint;
  std::string type;    // "fuse.alphafs" or "fuseblk.alphafs", unless subtype= was given.
  std::string source;  // The volume's absolute path, unless fsname= was given.
  uint64_t flags = 0;  // The MS_ flags that a remount has to give again to keep them.
  // The user who made a FUSE mount. Without allow_other nobody else may enter it, not even root.
  uid_t owner = 0;
  gid_t group = 0;

  // Identifies the mounted filesystem, and is the same in every process. The device number alone
  // would not do, as the next mount reuses it.
  uint32_t Tag() const;
  bool is_whole() const { return root == "/"; }
  bool is_fuse() const;  // Of either type.
  bool is_fuseblk() const;
  bool is_alphafs() const { return type == "fuse.alphafs" || type == "fuseblk.alphafs"; }
};

// Every mount that a process can see, in the kernel's order. `process` is its directory in /proc.
absl::StatusOr<std::vector<MountEntry>> ReadMountTable(const std::string& process = "/proc/self");

// The mounts of the filesystem on `device`. Empty if the table cannot be read.
std::vector<MountEntry> MountsOf(dev_t device, const std::string& process = "/proc/self");

// An O_PATH descriptor of `path`; `flags` may add O_NOFOLLOW and O_DIRECTORY. Fails with EXDEV if
// the path leads to another filesystem than the one on `device`. Errors do not name the path.
absl::StatusOr<UniqueFd> OpenOnDevice(const std::string& path, dev_t device, int flags);

// An O_PATH descriptor of the root of `mount`. Fails if its path has come to lead elsewhere.
absl::StatusOr<UniqueFd> OpenMountpoint(const MountEntry& mount);

// Resolves `path` for a command that is to change the mount there. Fails with EPERM if another user
// has redirected the path; see SafePath.
absl::StatusOr<std::string> SafeMountPath(const std::string& path);

// The uppermost mount at `path`, which may be relative or lead through symbolic links.
absl::StatusOr<std::optional<MountEntry>> FindMount(const std::string& path);

}  // namespace alphafs
