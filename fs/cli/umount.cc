// umount(2) neither flushes a FUSE filesystem nor waits for its daemon, so this does both.
#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <sys/inotify.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <cstdlib>
#include <memory>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "fs/cli/command.h"
#include "fs/cli/daemon.h"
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

struct ChildResult {
  int exit_code = 0;
  std::string output;  // What it wrote to standard error.
};

absl::StatusOr<ChildResult> RunChild(const std::function<int()>& body) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return SystemError("cannot make a pipe");
  const UniqueFd reader(ends[0]);
  const pid_t child = fork();
  if (child == 0) _exit(dup2(ends[1], STDERR_FILENO) < 0 ? errno : body());
  close(ends[1]);
  if (child < 0) return SystemError("cannot start a process");
  ASSIGN_OR_RETURN(std::string output, ReadToEnd(reader.get(), "a pipe"));
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  return ChildResult{WIFEXITED(status) ? WEXITSTATUS(status) : EINTR, std::move(output)};
}

// Runs in a child, since root has to become the mount's owner for good in order to be let in.
// Prints the daemon's process ID, has `inotify` watch the mount, and returns an errno.
int VisitAndFlush(const MountEntry& mount, int inotify) {
  const UniqueFd place(open(mount.mountpoint.c_str(), O_PATH | O_CLOEXEC));
  if (!place.valid()) return errno;
  if (fchdir(place.get()) != 0) {
    if (errno != EACCES || geteuid() != 0) return errno;
    if (setgroups(0, nullptr) != 0 || setgid(mount.group) != 0 || setuid(mount.owner) != 0 ||
        fchdir(place.get()) != 0) {
      return errno;
    }
  }
  const absl::StatusOr<std::string> stats = ReadWholeFile(".alphafs/stats");
  if (!stats.ok()) return ErrnoOf(stats.status());
  absl::FPrintF(stderr, "%s", StatValues(*stats).Text("pid"));
  const UniqueFd root(open(".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root.valid()) return errno;
  inotify_add_watch(inotify, ".", IN_UNMOUNT);
  // syncfs only hands the kernel's dirty pages to the daemon. What it reports may be long past.
  syncfs(root.get());
  return fsync(root.get()) == 0 ? 0 : errno;
}

// Invalid unless `pid` names a daemon, which it may not if that runs in another PID namespace.
UniqueFd OpenDaemon(absl::string_view pid) {
  pid_t number = 0;
  if (!absl::SimpleAtoi(pid, &number)) return {};
  UniqueFd process(syscall(SYS_pidfd_open, number, 0));
  const absl::StatusOr<std::string> name = ReadWholeFile(absl::StrCat("/proc/", number, "/comm"));
  if (!name.ok() || *name != absl::StrCat(kDaemonName, "\n")) return {};
  return process;
}

absl::Status Detach(const std::string& mountpoint, bool lazy) {
  const std::string action = "cannot unmount " + Quote(mountpoint);
  absl::Status busy =
      Error(EBUSY, action + ": it is busy; end what 'fuser -vm' lists for it, or use --lazy");
  if (umount2(mountpoint.c_str(), UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0) {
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

// The kernel reports the unmount only if this was the filesystem's last mount and user.
void AwaitDaemon(const UniqueFd& daemon, const UniqueFd& inotify, const std::string& mountpoint) {
  if (!daemon.valid() || BecomesReadable(daemon, 0)) return;
  if (inotify.valid() && !BecomesReadable(inotify, kSecondInMilliseconds) &&
      !BecomesReadable(daemon, 0)) {
    Log(Severity::kInfo, Quote(mountpoint) + " is flushed and unmounted; its daemon stays for " +
                             "the open files or other mounts that still use it");
    return;
  }
  Progress progress;
  for (uint64_t seconds = 1; !BecomesReadable(daemon, kSecondInMilliseconds); ++seconds) {
    progress.Update("Seconds spent waiting for the daemon to close the volume:", seconds, 0);
  }
}

absl::Status Umount(const UmountArguments& arguments) {
  const std::string name = Quote(arguments.mountpoint);
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(arguments.mountpoint));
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
  ASSIGN_OR_RETURN(const ChildResult visit,
                   RunChild([&] { return VisitAndFlush(*mount, inotify.get()); }));
  const bool stale = MeansStaleMount(visit.exit_code);
  if (!mount->is_alphafs() && !stale && visit.output.empty()) return foreign;
  const UniqueFd daemon = OpenDaemon(visit.output);

  if (absl::Status detached = Detach(mount->mountpoint, arguments.lazy || stale); !detached.ok()) {
    if (visit.exit_code == 0 || stale) return detached;
    return Annotate(detached,
                    absl::StrCat("flushing failed (", Error(visit.exit_code).message(), ")"));
  }
  AwaitDaemon(daemon, inotify, mount->mountpoint);
  if (stale && visit.output.empty()) {
    Log(Severity::kWarning, "cleared the stale mount " + name + ", whose daemon had died; " +
                                "the next mount recovers all that was synced");
    return absl::OkStatus();
  }
  if (visit.exit_code == 0) return absl::OkStatus();
  return Error(visit.exit_code,
               absl::StrCat(name, " is unmounted, but flushing it failed (",
                            Error(visit.exit_code).message(), "), so recent writes may be lost; ",
                            "see the daemon's log, and run 'alphafs check'"));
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
