// A path on the host, resolved one component at a time so that another user cannot make root open
// the wrong file.
//
// For root, these are refused with EPERM:
// - another user's symbolic link, unless that user may write what it leads to, or something
//   further along the path;
// - a file with several hard links in a directory that others can write, unless the file and the
//   directory belong to the same user;
// - another user's FIFO.
// For any other user, a path resolves just as it does in the kernel.
//
// An object holds descriptors of the file and of its directory. It is immutable, so threads may
// share it.
#pragma once

#include <sys/stat.h>

#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class SafePath {
 public:
  // The last component need not exist. Errors start with `action`, such as "cannot open 'x'", as
  // do those of Open and MakeDirectory.
  static absl::StatusOr<SafePath> Resolve(const std::string& path, absl::string_view action);
  // For a command that changes the mount at `path`. A link may also lead there if its owner may
  // write the directory that the mount covers.
  static absl::StatusOr<SafePath> ResolveMountPoint(const std::string& path,
                                                    absl::string_view action);

  // Absolute, and without symbolic links.
  const std::string& real() const { return real_; }
  bool exists() const { return entry_.valid(); }
  // All zeros unless the file exists.
  const struct stat& info() const { return info_; }
  // Whether this process is root, and another user can change what the path names or, for a
  // directory, what it contains.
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
  UniqueFd directory_;  // O_PATH.
  std::string name_;    // The last component, in `directory_`.
  UniqueFd entry_;      // O_PATH; invalid if the file does not exist.
  struct stat info_ = {};
  std::string real_;
  bool exposed_ = false;
  bool in_shared_directory_ = false;  // This process is root, and others can write `directory_`.
  bool is_process_link_ = false;      // Such as /proc/self/fd/2, which only the kernel can follow.
};

// Resolve, then Open.
absl::StatusOr<UniqueFd> SafeOpen(const std::string& path, absl::string_view action, int flags,
                                  mode_t mode = 0);

// Removes the last component of `path` from `directory`: a file, a symbolic link or an empty
// directory. A missing entry is no error.
absl::Status RemoveAt(const UniqueFd& directory, const std::string& path);

}  // namespace alphafs
