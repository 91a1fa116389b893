// For threads that make system calls on the daemon's own filesystem.
//
// A thread that waits for the daemon inside the kernel cannot be killed. Were it to share the
// daemon's descriptors, it would keep /dev/fuse open after a SIGKILL, and wait for ever for a
// daemon that is gone. So such a thread has a descriptor table of its own. Its system calls are
// raw, since sanitizers know of one table only.
#pragma once

#include <fcntl.h>
#include <linux/close_range.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace alphafs {

// Gives the calling thread a table without `connection`, the descriptor of /dev/fuse, and opens
// `path` in it. Returns -1 on failure.
inline int OpenInPrivateTable(const char* path, int flags, int connection) {
  if (syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0) {  // It needs Linux 5.9.
    if (unshare(CLONE_FILES) != 0) return -1;
    syscall(SYS_close, connection);
  }
  return static_cast<int>(syscall(SYS_openat, AT_FDCWD, path, flags));
}

}  // namespace alphafs
