// Opens the files in MOUNTPOINT/.alphafs, and nothing that merely has their names: any user can
// make a directory called .alphafs below the root, or on another filesystem.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

// The inode number of .alphafs, which is beyond any that a stored inode can reach.
inline constexpr uint64_t kControlDirectoryNumber = uint64_t{1} << 62;

// Fails with ENOENT unless `root` is the root directory of the alphafs mount on `device`. Errors
// carry only an errno, for the caller to explain. `access` is O_RDONLY, O_WRONLY or O_PATH.
absl::StatusOr<UniqueFd> OpenControlFile(const std::string& root, dev_t device,
                                         const std::string& name, int access);

}  // namespace alphafs
