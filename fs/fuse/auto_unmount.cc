#include "fs/fuse/auto_unmount.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

#include <csignal>

#include "fs/control/client.h"
#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {
namespace {

// Runs in the child of a process with threads, so it makes system calls and nothing else.
void WatchDaemon(int daemon, const char* mountpoint, dev_t device) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, nullptr);
  setsid();
  prctl(PR_SET_NAME, "auto_unmount");
  // Inherited descriptors would keep the volume locked and the connection open.
  if (dup2(daemon, 0) < 0 || syscall(SYS_close_range, 1, ~0U, 0) != 0) return;
  pollfd ended{.fd = 0, .events = POLLIN};
  if (TEMP_FAILURE_RETRY(poll(&ended, 1, -1)) != 1) return;

  struct statx info = {};
  struct statfs filesystem = {};
  const int root = open(mountpoint, O_PATH | O_NOFOLLOW);
  if (root != 1 || statx(root, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &info) != 0) return;
  if (makedev(info.stx_dev_major, info.stx_dev_minor) != device) return;
  if (fstatfs(root, &filesystem) != 0 && MeansStaleMount(errno)) {
    umount2("/proc/self/fd/1", MNT_DETACH);
  }
}

}  // namespace

absl::Status UnmountAfterDeath(const std::string& mountpoint, dev_t device) {
  const UniqueFd self(static_cast<int>(syscall(SYS_pidfd_open, getpid(), 0)));
  const pid_t child = self.valid() ? fork() : -1;
  if (child < 0) return SystemError("cannot start a process for auto_unmount");
  if (child > 0) return absl::OkStatus();
  WatchDaemon(self.get(), mountpoint.c_str(), device);
  _exit(0);
}

}  // namespace alphafs
