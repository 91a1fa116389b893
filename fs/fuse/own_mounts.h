// Finds the daemon's own filesystem from the outside, as a program would, in order to call syncfs
// on it or to unmount it. There is one for each session. Thread-safe.
//
// The original mount point proves nothing: the mount may have been moved, detached, covered or
// replaced since. So everything that is found is checked by its device number.
#pragma once

#include <sys/types.h>

#include <string>

#include "absl/status/status.h"
#include "fs/fuse/inside_fd.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class OwnMounts {
 public:
  // `connection` is the descriptor of /dev/fuse.
  OwnMounts(int connection, dev_t device, bool fuseblk)
      : connection_(connection), device_(device), fuseblk_(fuseblk) {}

  bool is_fuseblk() const { return fuseblk_; }

  // A directory in the filesystem, or an invalid descriptor. If the daemon can
  // reach no mount, the directory is one that `thread` can see or has open.
  InsideFd FindDirectory(pid_t thread);
  // The same, but searches every process, and may return a file that one has open or mapped.
  // Opening and closing a file takes its locks, so this is not for serving a request for which the
  // kernel may hold one.
  InsideFd FindDirectoryOrFile();

  // Pin keeps a directory of the filesystem open until Unpin. Meanwhile the filesystem can be found
  // even after DetachAll, and the kernel does not end it.
  void Pin();
  void Unpin();

  // Takes the filesystem out of the directory tree wherever it is mounted. Open files stay usable.
  absl::Status DetachAll();

 private:
  InsideFd Adopt(UniqueFd fd) const;
  // Invalid unless `path` leads into the filesystem, and to a directory if `flags` has O_DIRECTORY.
  InsideFd OpenIfOurs(const std::string& path, int flags) const;
  InsideFd FindMountedDirectory();
  // Searches the mounts and open files of `process`, a directory in /proc.
  InsideFd FindInProcess(const std::string& process, int flags) const;

  const int connection_;
  const dev_t device_;
  const bool fuseblk_;
  Mutex mutex_;
  std::string last_mountpoint_ ABSL_GUARDED_BY(mutex_);  // Spares reading the mount table.
  InsideFd pin_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
