// umount(2) neither flushes a FUSE filesystem nor waits for its daemon, so this does both.
#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>
#include <sys/mount.h>
#include <sys/syscall.h>

#include <cstdlib>
#include <memory>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "fs/cli/child_process.h"
#include "fs/cli/command.h"
#include "fs/cli/daemon.h"
#include "fs/cli/final_flush.h"
#include "fs/cli/progress.h"
#include "fs/control/client.h"
#include "fs/control/mount_table.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

constexpr int kSecondInMilliseconds = 1000;

struct UmountArguments {
  std::string mountpoint;
  bool lazy = false;
};

// Invalid unless `pid` names a daemon, which it may not if that runs in another PID namespace.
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
      Error(EBUSY, action + ": it is busy; end what 'fuser -vm' lists for it, or use --lazy");
  // The owner of a directory above it has had all the time of the flush to put a link there.
  const UniqueFd parent(open(ParentOf(mountpoint).c_str(), O_PATH | O_CLOEXEC));
  if (!parent.valid()) return SystemError(action);
  MountEntry pinned = mount;
  pinned.mountpoint =
      Join(PathOfDescriptor(parent.get()), mountpoint.substr(mountpoint.rfind('/') + 1));
  if (!OpenMountpoint(pinned).ok())
    return Error(EXDEV, action + ": the path has come to lead elsewhere");
  if (umount2(pinned.mountpoint.c_str(), UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0) {
    return absl::OkStatus();
  }
  if (errno != EPERM) return errno == EBUSY ? busy : SystemError(action);

  ASSIGN_OR_RETURN(const ChildResult result, RunChild([&] {
                     execlp("fusermount3", "fusermount3", lazy ? "-uz" : "-u", "--",
                            mountpoint.c_str(), nullptr);
                     absl::FPrintF(stderr, "fusermount3 is missing; install the package fuse3");
                     return ENOENT;
                   }));
  if (result.exit_code == 0) return absl::OkStatus();
  const absl::string_view message = absl::StripAsciiWhitespace(result.output);
  if (absl::EndsWith(message, "busy")) return busy;
  return Error(EPERM, absl::StrCat(action, ": ", absl::StrReplaceAll(message, {{"\n", "; "}})));
}

bool BecomesReadable(const UniqueFd& fd, int milliseconds) {
  pollfd request = {.fd = fd.get(), .events = POLLIN};
  return TEMP_FAILURE_RETRY(poll(&request, 1, milliseconds)) != 0;
}

// Waits for the daemon to end, or else returns what it stays for.
std::string AwaitDaemon(const MountEntry& mount, const UniqueFd& daemon, const UniqueFd& inotify) {
  if (daemon.valid() && BecomesReadable(daemon, 0)) return "";
  // The kernel reports the unmount only if this was the filesystem's last mount and user.
  if (!BecomesReadable(inotify, 0)) {
    const std::vector<MountEntry> others = MountsOf(mount.device);
    if (!others.empty()) return "the mount at " + Quote(others.front().mountpoint);
  }
  if (!daemon.valid()) return "";
  if (!BecomesReadable(inotify, kSecondInMilliseconds) && !BecomesReadable(daemon, 0)) {
    return "the open files or other mounts that still use it";
  }
  Progress progress;
  for (uint64_t seconds = 1; !BecomesReadable(daemon, kSecondInMilliseconds); ++seconds) {
    progress.Update("Seconds spent waiting for the daemon to close the volume:", seconds, 0);
  }
  return "";
}

// What is wrong with the volume or its flush, as a message that goes on after "but".
absl::Status Judge(const FinalFlush& flush) {
  const std::string health = flush.stats.Text("health");
  std::string trouble;
  if (!health.empty() && health != "ok") {
    trouble =
        absl::StrCat("its health was '", health, "' (", flush.stats.Text("health.cause"), ")");
  }
  if (flush.error != 0) {
    return Error(flush.error,
                 absl::StrCat("flushing it failed (", Error(flush.error).message(), ")",
                              trouble.empty() ? "" : " and ", trouble,
                              ", so recent writes may be lost; see the daemon's log, and run ",
                              "'alphafs check'"));
  }
  if (trouble.empty()) return absl::OkStatus();
  if (health != "damaged") return Error(EIO, trouble + "; see the daemon's log");
  // All that was written is stored, so the unmount has done its job.
  Log(Severity::kWarning, absl::StrCat("the volume is damaged (", flush.stats.Text("health.cause"),
                                       "); 'alphafs check --scrub' names the files"));
  return absl::OkStatus();
}

absl::Status Umount(const UmountArguments& arguments) {
  const std::string name = Quote(arguments.mountpoint);
  ASSIGN_OR_RETURN(const std::string path, SafeMountPath(arguments.mountpoint));
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(path));
  if (!mount)
    return Error(EINVAL, name + " is not mounted; 'findmnt -t fuse.alphafs' lists mounts");
  absl::Status foreign = Error(EINVAL, absl::StrCat(name, " is not an alphafs mount but ",
                                                    Quote(mount->type), "; use umount"));
  if (!mount->is_fuse()) return foreign;
  if (geteuid() != 0 && geteuid() != mount->owner) {
    return Error(EPERM, absl::StrCat(name, " was mounted by user ", mount->owner,
                                     "; only that user or root can unmount it"));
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
  const std::string user = AwaitDaemon(*mount, daemon, inotify);
  if (const absl::Status verdict = Judge(flush); !verdict.ok()) {
    return Error(ErrnoOf(verdict), absl::StrCat(name, " is unmounted, but ", verdict.message()));
  }
  if (pid.empty()) {
    Log(Severity::kInfo, name + " is unmounted; it showed only a part of its filesystem, whose " +
                             "daemon flushes the rest after the last unmount");
  } else if (!user.empty()) {
    Log(Severity::kInfo, name + " is flushed and unmounted; its daemon stays for " + user);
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
              {"MOUNTPOINT", &arguments->mountpoint, "Where the volume is mounted", "", true},
              {"-l,--lazy", &arguments->lazy, "Detach a busy mount; it closes after its last user"},
          },
      .run = [arguments] { return Finish(Umount(*arguments)); },
  };
}

}  // namespace alphafs
