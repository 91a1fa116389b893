// Finds the daemon's own filesystem from the outside, as a program would. Thread-safe.
//
// The path that it was mounted on proves nothing: the mount may have been moved, detached, covered
// or replaced since. So everything that is found is checked by its device number.
#pragma once

#include <sys/types.h>

#include <string>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class OwnMounts {
 public:
  // `connection` is the descriptor of /dev/fuse.
  OwnMounts(int connection, dev_t device) : connection_(connection), device_(device) {}

  // These return an O_PATH descriptor of something in the filesystem, or an invalid one.
  // A directory. If the daemon can reach no mount, it is one that `thread` can see or has open.
  UniqueFd FindDirectory(pid_t thread);
  // A directory, or else a file that some process has open or mapped. Opening and closing a file
  // takes its locks, so this is not for a thread that serves a request.
  UniqueFd FindAnything();

  // From Pin to Unpin the filesystem can be found after DetachAll, and the kernel keeps it.
  void Pin();
  void Unpin();

  // Takes the filesystem out of the directory tree wherever it is mounted. Open files stay usable.
  absl::Status DetachAll();

 private:
  // Invalid unless `path` leads into the filesystem, and to a directory if `flags` has O_DIRECTORY.
  UniqueFd OpenIfOurs(const std::string& path, int flags) const;
  UniqueFd FindMountedDirectory();
  UniqueFd FindInProcess(const std::string& process, int flags) const;

  const int connection_;
  const dev_t device_;
  Mutex mutex_;
  std::string last_mountpoint_ ABSL_GUARDED_BY(mutex_);  // Spares reading the mount table.
  UniqueFd pin_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
