// A path on the host, followed one name at a time so that another user cannot redirect root.
//
// For root, these are refused with EPERM:
// - another user's symbolic link, unless that user may write what it leads to, or something
//   further along the path;
// - a file with several names in a directory that others can write, unless the file and the
//   directory belong to the same user;
// - another user's FIFO.
// For anyone else a path means what it means to the kernel.
//
// Thread-safe.
#pragma once

#include <sys/stat.h>

#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class SafePath {
 public:
  // The last name may be missing. An error starts with `action`, as do those of the methods.
  static absl::StatusOr<SafePath> Resolve(const std::string& path, absl::string_view action);
  // For a command that changes the mount at `path`. A link may also lead there if its owner may
  // write the directory that the mount covers.
  static absl::StatusOr<SafePath> ResolveMountPoint(const std::string& path,
                                                    absl::string_view action);

  // Absolute, and without symbolic links.
  const std::string& real() const { return real_; }
  bool exists() const { return entry_.valid(); }
  // All zeros unless it exists.
  const struct stat& info() const { return info_; }
  // Whether this is root, and another user can change what the path names or what it contains.
  bool exposed() const { return exposed_; }

  // These act on what Resolve found, even if the path has come to lead elsewhere. `flags` are those
  // of open(2), without O_TRUNC.
  absl::StatusOr<UniqueFd> Open(int flags, mode_t mode = 0) const;
  absl::Status MakeDirectory(mode_t mode) const;
  absl::Status Remove() const;

 private:
  class Walk;
  SafePath() = default;

  std::string action_;
  UniqueFd directory_;
  std::string name_;
  UniqueFd entry_;
  struct stat info_ = {};
  std::string real_;
  bool exposed_ = false;
  bool in_shared_directory_ = false;
  bool is_process_link_ = false;  // Such as /proc/self/fd/2, which only the kernel can follow.
};

// Resolve, then Open.
absl::StatusOr<UniqueFd> SafeOpen(const std::string& path, absl::string_view action, int flags,
                                  mode_t mode = 0);

// Removes a file, a symbolic link or an empty directory, whose name is the last one of `path`, from
// `directory`. One that is missing is no error.
absl::Status RemoveAt(const UniqueFd& directory, const std::string& path);

}  // namespace alphafs
