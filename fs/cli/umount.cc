// umount(2) neither flushes a plain FUSE mount nor waits for its daemon, and on a fuseblk mount it
// reports no error. So this does all three.
#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>
#include <sys/mount.h>
#include <sys/syscall.h>

#include <cstdlib>
#include <memory>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "fs/cli/command.h"
#include "fs/cli/daemon.h"
#include "fs/cli/final_flush.h"
#include "fs/cli/progress.h"
#include "fs/control/client.h"
#include "fs/control/fusermount.h"
#include "fs/control/mount_table.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/tags.h"

namespace alphafs {
namespace {

constexpr int kMillisecondsPerSecond = 1000;

struct UmountArguments {
  std::string mountpoint;
  bool lazy = false;
};

// A pidfd of the daemon. Invalid if `pid` names no daemon, as when the daemon runs in another PID
// namespace.
UniqueFd OpenDaemon(absl::string_view pid) {
  pid_t number = 0;
  if (!absl::SimpleAtoi(pid, &number)) return {};
  UniqueFd process(syscall(SYS_pidfd_open, number, 0));
  const absl::StatusOr<std::string> name = ReadWholeFile(absl::StrCat("/proc/", number, "/comm"));
  if (!name.ok() || *name != absl::StrCat(kDaemonName, "\n")) return {};
  return process;
}

absl::Status Detach(const MountEntry& mount, bool lazy) {
  const std::string& mountpoint = mount.mountpoint;
  const std::string action = "cannot unmount " + Quote(mountpoint);
  absl::Status busy =
      Error(EBUSY, action + ": it is busy", "end what 'fuser -vm' lists for it, or use --lazy");
  // During the flush, the owner of a directory above the mount point could have replaced that with
  // a link. So the mount is checked and unmounted through one descriptor of its parent directory.
  const UniqueFd parent(open(ParentOf(mountpoint).c_str(), O_PATH | O_CLOEXEC));
  if (!parent.valid()) return SystemError(action);
  const std::string pinned = Join(PathOfDescriptor(parent.get()), BaseName(mountpoint));
  if (!OpenOnDevice(pinned, mount.device, O_NOFOLLOW).ok()) {
    return Error(EXDEV, action + ": the path has come to lead elsewhere");
  }
  if (umount2(pinned.c_str(), UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0) {
    return absl::OkStatus();
  }
  if (errno != EPERM) return errno == EBUSY ? busy : SystemError(action);

  const absl::Status status = UnmountWithFusermount(mountpoint, lazy);
  return ErrnoOf(status) == EBUSY ? busy : Annotate(status, action);
}

bool BecomesReadable(const UniqueFd& fd, int milliseconds) {
  pollfd request = {.fd = fd.get(), .events = POLLIN};
  return TEMP_FAILURE_RETRY(poll(&request, 1, milliseconds)) != 0;
}

// Waits for the daemon to end, and returns an empty string. If other mounts or open files keep the
// daemon running, describes those instead.
std::string AwaitDaemon(const MountEntry& mount, const UniqueFd& daemon, const UniqueFd& inotify) {
  if (daemon.valid() && BecomesReadable(daemon, 0)) return "";
  // The kernel reports the unmount only if this was the filesystem's last mount and user.
  if (!BecomesReadable(inotify, 0)) {
    const std::vector<MountEntry> others = MountsOf(mount.device);
    if (!others.empty()) return "the mount at " + Quote(others.front().mountpoint);
  }
  if (!daemon.valid()) return "";
  if (!BecomesReadable(inotify, kMillisecondsPerSecond) && !BecomesReadable(daemon, 0)) {
    return "the open files or other mounts that still use it";
  }
  Progress progress;
  for (uint64_t seconds = 1; !BecomesReadable(daemon, kMillisecondsPerSecond); ++seconds) {
    progress.Update("Seconds spent waiting for the daemon to close the volume:", seconds, 0);
  }
  return "";
}

// Fails if the flush or the volume's health shows that writes may be lost. `name` is the quoted
// mount point, which has been unmounted by now.
absl::Status CheckFinalFlush(const std::string& name, const FinalFlush& flush) {
  const std::string unmounted_but = name + " is unmounted, but ";
  const std::string health = flush.stats.Text("health");
  std::string trouble;
  if (!health.empty() && health != "ok") {
    trouble =
        absl::StrCat("its health was '", health, "' (", flush.stats.Text("health.cause"), ")");
  }
  if (flush.error != 0) {
    return Error(
        flush.error,
        absl::StrCat(unmounted_but, "flushing it failed (", Error(flush.error).message(), ")",
                     trouble.empty() ? "" : " and ", trouble, ", so recent writes may be lost"),
        "see the daemon's log, and run 'alphafs check'");
  }
  if (trouble.empty()) return absl::OkStatus();
  if (health != "damaged") return Error(EIO, unmounted_but + trouble, "see the daemon's log");
  // All that was written is stored, so the unmount has done its job.
  Log(Severity::kWarning, absl::StrCat("the volume is damaged (", flush.stats.Text("health.cause"),
                                       "); 'alphafs check --scrub' names the files"));
  return absl::OkStatus();
}

// The mount at `path`. If there is none, the latest mount of the volume there that nothing covers.
absl::StatusOr<std::optional<MountEntry>> FindByMountpointOrVolume(const std::string& path) {
  ASSIGN_OR_RETURN(std::optional<MountEntry> found, FindMount(path));
  if (found) return found;
  ASSIGN_OR_RETURN(const std::string volume, ResolvePath(path));
  ASSIGN_OR_RETURN(const std::vector<MountEntry> table, ReadMountTable());
  for (const MountEntry& mount : table) {
    if (mount.is_fuse() && mount.source == volume && OpenMountpoint(mount).ok()) found = mount;
  }
  return found;
}

absl::Status Umount(const UmountArguments& arguments) {
  const std::string name = Quote(arguments.mountpoint);
  ASSIGN_OR_RETURN(const std::string named, ResolveTag(arguments.mountpoint));
  ASSIGN_OR_RETURN(const std::string path, SafeMountPath(named));
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindByMountpointOrVolume(path));
  if (!mount) return Error(EINVAL, name + " is not mounted", kListMountsAdvice);
  absl::Status foreign =
      Error(EINVAL, absl::StrCat(name, " is not an alphafs mount but ", Quote(mount->type)),
            "use umount");
  if (!mount->is_fuse()) return foreign;
  if (geteuid() != 0 && geteuid() != mount->owner) {
    return Error(EPERM, absl::StrCat(name, " was mounted by user ", mount->owner),
                 "only that user or root can unmount it");
  }
  if (chdir("/") != 0) return SystemError("cannot leave the working directory");

  const UniqueFd inotify(inotify_init1(IN_CLOEXEC));
  ASSIGN_OR_RETURN(const FinalFlush flush, FlushBeforeUnmount(*mount, inotify.get()));
  const std::string pid = flush.stats.Text("pid");
  const bool stale = MeansStaleMount(flush.error);
  if (!mount->is_alphafs() && !stale && pid.empty()) return foreign;
  const UniqueFd daemon = OpenDaemon(pid);

  if (absl::Status detached = Detach(*mount, arguments.lazy || stale); !detached.ok()) {
    if (flush.error == 0 || stale) return detached;
    return Annotate(detached, absl::StrCat("flushing failed (", Error(flush.error).message(), ")"));
  }
  if (stale && pid.empty()) {
    Log(Severity::kWarning, "cleared the stale mount " + name + ", whose daemon had died; " +
                                "the next mount recovers all that was synced");
    return absl::OkStatus();
  }
  const std::string remaining_users = AwaitDaemon(*mount, daemon, inotify);
  RETURN_IF_ERROR(CheckFinalFlush(name, flush));
  if (pid.empty()) {
    Log(Severity::kInfo, name + " is unmounted; it showed only a part of its filesystem, whose " +
                             "daemon flushes the rest after the last unmount");
  } else if (!remaining_users.empty()) {
    Log(Severity::kInfo,
        name + " is flushed and unmounted; its daemon stays for " + remaining_users);
  }
  return absl::OkStatus();
}

}  // namespace

Command UmountCommand() {
  auto arguments = std::make_shared<UmountArguments>();
  return {
      .name = "umount",
      .summary = "Flush and unmount, and wait until the daemon is gone",
      .example = "alphafs umount /mnt",
      .arguments =
          {
              {"MOUNTPOINT", &arguments->mountpoint, "The mount point, or the volume", "", true},
              {"-l,--lazy", &arguments->lazy, "Detach a busy mount; it closes after its last user"},
          },
      .run = [arguments] { return Finish(Umount(*arguments)); },
  };
}

}  // namespace alphafs
