#include "fs/fuse/fuseblk.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <chrono>
#include <thread>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/fuse/loop_device.h"
#include "ftl/base/kernel_page.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// For a system call that claims a device. The claim before it ends only with the last transfer that
// was under way when it was given up, which on a card can take seconds.
int RetryWhileBusy(absl::FunctionRef<int()> call) {
  constexpr int kMaxAttempts = 500;
  constexpr std::chrono::milliseconds kPause{10};
  for (int attempt = 1;; ++attempt) {
    const int result = call();
    if (result >= 0 || errno != EBUSY || attempt == kMaxAttempts) return result;
    std::this_thread::sleep_for(kPause);
  }
}

// Keeps a daemon that is killed as the last process of its mount namespace from waiting for itself.
//
// A dying process gives up its descriptors and then its namespace, and the kernel finishes that
// work in the opposite order. The unmount would thus send DESTROY while the connection is still
// open, and wait for ever, as would every sync(2) after it. If a descriptor holds the namespace,
// the unmount is queued only while the descriptors are being released, and runs after all of them.
// So this one is never closed.
absl::Status HoldMountNamespace() {
  if (open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC) >= 0) return absl::OkStatus();
  return SystemError("cannot open /proc/self/ns/mnt");
}

// The arguments of mount(2), but for the two paths.
struct MountCall {
  std::string type;
  uint64_t flags = 0;
  std::string data;

  absl::Status Run(const std::string& source, const std::string& target) const {
    const int result = RetryWhileBusy(
        [&] { return mount(source.c_str(), target.c_str(), type.c_str(), flags, data.c_str()); });
    return result == 0 ? absl::OkStatus() : SystemError("the kernel refused");
  }
};

MountCall MakeMountCall(const MountOptions& options, int connection) {
  const std::pair<bool, uint64_t> flags[] = {
      {options.read_only, MS_RDONLY},
      {!options.suid, MS_NOSUID},
      {!options.dev, MS_NODEV},
      {!options.exec, MS_NOEXEC},
      {options.atime == AtimeMode::kNever, MS_NOATIME},
      {options.sync, MS_SYNCHRONOUS},
      {options.dirsync, MS_DIRSYNC},
  };
  // A plain mount has blocks of a page too. The default of 512 bytes would be too small for some
  // devices, and would make the kernel track parts of pages.
  MountCall call{.type = "fuseblk." + options.Subtype(),
                 .data = absl::StrFormat(
                     "fd=%d,rootmode=%o,user_id=%d,group_id=%d,blksize=%d,default_permissions%s",
                     connection, S_IFDIR, getuid(), getgid(), KernelPageSize(),
                     options.allow_other || options.allow_root ? ",allow_other" : "")};
  for (const auto& [wanted, flag] : flags) call.flags |= wanted ? flag : 0;
  return call;
}

// The root of a new tmpfs that is mounted nowhere, in which `path` names the block device `number`.
// Invalid on failure.
UniqueFd MakeTreeWithDevice(const std::string& path, dev_t number) {
  // From linux/mount.h, which clashes with sys/mount.h in some C libraries.
  constexpr unsigned kCloseOnExec = 1;
  constexpr unsigned kCreate = 6;
  const UniqueFd context(static_cast<int>(syscall(SYS_fsopen, "tmpfs", kCloseOnExec)));
  if (!context.valid() || syscall(SYS_fsconfig, context.get(), kCreate, nullptr, nullptr, 0) != 0) {
    return {};
  }
  UniqueFd tree(static_cast<int>(syscall(SYS_fsmount, context.get(), kCloseOnExec, 0)));
  const std::string relative = "./" + path;
  for (size_t end = 0; (end = relative.find('/', end + 1)) != std::string::npos;) {
    mkdirat(tree.get(), relative.substr(0, end).c_str(), S_IRWXU);
  }
  if (mknodat(tree.get(), relative.c_str(), S_IFBLK | S_IRUSR | S_IWUSR, number) != 0) return {};
  return tree;
}

// The kernel looks the source up as a path, which has to lead to the device, and then shows it as
// it was given. So the call is made by a thread for which `source` does lead there. Returns nothing
// if that cannot be arranged.
std::optional<absl::Status> MountUnderName(const MountCall& call, dev_t device,
                                           const std::string& source,
                                           const std::string& mountpoint) {
  const UniqueFd tree = MakeTreeWithDevice(source, device);
  std::optional<absl::Status> status;
  std::thread([&] {
    if (!tree.valid() || unshare(CLONE_FS) != 0) return;
    if (!source.starts_with('/')) {
      if (fchdir(tree.get()) == 0) status = call.Run(source, mountpoint);
    } else if (chdir(mountpoint.c_str()) == 0 &&
               chroot(PathOfDescriptor(tree.get()).c_str()) == 0) {
      status = call.Run(source, ".");
    }
  }).join();
  return status;
}

absl::StatusOr<UniqueFd> MountOnDevice(const MountOptions& options, int device,
                                       const std::string& source, const std::string& mountpoint) {
  RETURN_IF_ERROR(HoldMountNamespace());
  UniqueFd connection(open("/dev/fuse", O_RDWR | O_CLOEXEC));
  if (!connection.valid()) return SystemError("cannot open /dev/fuse");
  struct stat info = {};
  if (fstat(device, &info) != 0) return SystemError("cannot examine the device");
  const MountCall call = MakeMountCall(options, connection.get());
  const std::string path = LinkTarget(PathOfDescriptor(device));
  const std::optional<absl::Status> named =
      source == path ? std::nullopt : MountUnderName(call, info.st_rdev, source, mountpoint);
  RETURN_IF_ERROR(named ? *named : call.Run(path, mountpoint));
  if (!named && source != path) {
    Log(Severity::kWarning, absl::StrCat("the mount table shows ", Quote(path),
                                         ", since it cannot be made to show ", Quote(source)));
  }
  return connection;
}

// Makes `device` a descriptor of the same block device, with or without a claim on it. Other
// threads may go on using it.
absl::Status SetClaim(int device, bool claimed) {
  const std::string path = PathOfDescriptor(device);
  const int flags = (fcntl(device, F_GETFL) & (O_ACCMODE | O_DIRECT)) | (claimed ? O_EXCL : 0);
  const UniqueFd reopened(RetryWhileBusy([&] { return open(path.c_str(), flags | O_CLOEXEC); }));
  if (reopened.valid() && dup3(reopened.get(), device, O_CLOEXEC) >= 0) return absl::OkStatus();
  const int error = errno;
  return SystemError("cannot open " + Quote(LinkTarget(path)) + " again", error);
}

FuseblkResult ToFuseblkResult(absl::StatusOr<UniqueFd> connection) {
  if (!connection.ok()) return {.obstacle = std::string(connection.status().message())};
  return {.connection = *std::move(connection)};
}

}  // namespace

absl::StatusOr<FuseblkResult> MountFuseblk(const MountOptions& options, const std::string& source,
                                           const std::string& mountpoint,
                                           std::optional<int> device) {
  if (geteuid() != 0) return FuseblkResult{.obstacle = "only root can do that"};
  if (!device) {
    const absl::StatusOr<UniqueFd> loop = OpenEmptyLoopDevice("alphafs " + source);
    if (!loop.ok()) return ToFuseblkResult(loop.status());
    return ToFuseblkResult(MountOnDevice(options, loop->get(), source, mountpoint));
  }
  // A device has one claim at a time. The volume's lock keeps other commands out in between.
  if (const absl::Status released = SetClaim(*device, false); !released.ok()) {
    return ToFuseblkResult(released);
  }
  absl::StatusOr<UniqueFd> connection = MountOnDevice(options, *device, source, mountpoint);
  if (!connection.ok()) RETURN_IF_ERROR(SetClaim(*device, true));
  return ToFuseblkResult(std::move(connection));
}

}  // namespace alphafs
