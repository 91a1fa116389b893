#include "fs/cli/final_flush.h"

#include <fcntl.h>
#include <grp.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <cstring>

#include "absl/strings/str_format.h"
#include "fs/cli/child_process.h"
#include "fs/control/control_files.h"
#include "ftl/base/status.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// Checks that this process can use the mount, open as `place`, and fills in `info`. If the mount
// admits only its owner, root becomes that user irreversibly, which is why this runs in a child.
absl::Status GainAccess(const MountEntry& mount, const UniqueFd& place, struct stat& info) {
  if (fstat(place.get(), &info) != 0) {
    if (errno != EACCES || geteuid() != 0) return Error(errno);
    if (setgroups(0, nullptr) != 0 || setgid(mount.group) != 0 || setuid(mount.owner) != 0 ||
        fstat(place.get(), &info) != 0) {
      return Error(errno);
    }
  }
  // The kernel never answers statfs from its cache, so it shows whether the daemon lives.
  struct statfs filesystem = {};
  return fstatfs(place.get(), &filesystem) == 0 ? absl::OkStatus() : Error(errno);
}

UniqueFd OpenForReading(const UniqueFd& place) {
  return UniqueFd(open(PathOfDescriptor(place.get()).c_str(), O_RDONLY | O_CLOEXEC));
}

// Opens the root directory of the filesystem that holds `file`, even if no mount shows it. Needs
// root's privileges.
UniqueFd OpenRootByHandle(const UniqueFd& file) {
  constexpr int kFuseHandleType = 0x81;
  constexpr uint32_t kRoot[] = {0, 1, 0};  // The halves of the node's number, and its generation.
  alignas(file_handle) char bytes[sizeof(file_handle) + sizeof kRoot];
  auto* const handle = reinterpret_cast<file_handle*>(bytes);
  handle->handle_bytes = sizeof kRoot;
  handle->handle_type = kFuseHandleType;
  std::memcpy(bytes + sizeof(file_handle), kRoot, sizeof kRoot);
  return UniqueFd(open_by_handle_at(file.get(), handle, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

// The root directory of the filesystem of which `mount`, open as `file`, shows a part.
UniqueFd OpenRootOfPart(const MountEntry& mount, const UniqueFd& file) {
  for (const MountEntry& other : MountsOf(mount.device)) {
    if (!other.is_whole()) continue;
    const absl::StatusOr<UniqueFd> place = OpenMountpoint(other);
    if (UniqueFd root = place.ok() ? OpenForReading(*place) : UniqueFd(); root.valid()) return root;
  }
  return OpenRootByHandle(file);
}

absl::StatusOr<std::string> ReadStats(const UniqueFd& root, dev_t device) {
  ASSIGN_OR_RETURN(const UniqueFd file,
                   OpenControlFile(PathOfDescriptor(root.get()), device, "stats", O_RDONLY));
  return ReadToEnd(file.get(), "the statistics");
}

absl::Status FlushRoot(const MountEntry& mount, const UniqueFd& root) {
  // On a plain mount, syncfs only hands the kernel's dirty pages to the daemon. Its result is
  // ignored, since it may report an error from long ago. On a fuseblk mount it would also use up
  // the daemon's one report of a loss.
  if (!mount.is_fuseblk()) syncfs(root.get());
  return fsync(root.get()) == 0 ? absl::OkStatus() : Error(errno);
}

// For a bind mount whose root directory is out of reach.
absl::Status FlushPart(const MountEntry& mount, const UniqueFd& file) {
  const int error = syncfs(file.get()) != 0 && mount.is_fuseblk() ? errno : 0;
  if (fsync(file.get()) != 0) return Error(errno);
  return error == 0 ? absl::OkStatus() : Error(error);
}

// Runs in a child, which passes the statistics to its parent on standard error.
absl::Status FlushAndPrintStats(const MountEntry& mount, int inotify) {
  ASSIGN_OR_RETURN(const UniqueFd place, OpenMountpoint(mount));
  struct stat info = {};
  RETURN_IF_ERROR(GainAccess(mount, place, info));
  // Opening a device or a FIFO has effects of its own, and neither has anything to flush.
  UniqueFd file;
  if (S_ISDIR(info.st_mode) || S_ISREG(info.st_mode)) {
    file = OpenForReading(place);
    if (!file.valid() && mount.is_whole()) return Error(errno);
  }
  const UniqueFd root_of_part = mount.is_whole() ? UniqueFd() : OpenRootOfPart(mount, file);
  const UniqueFd& root = mount.is_whole() ? file : root_of_part;
  if (!root.valid()) return file.valid() ? FlushPart(mount, file) : absl::OkStatus();

  ASSIGN_OR_RETURN(const std::string before, ReadStats(root, mount.device));
  absl::FPrintF(stderr, "pid %s\n", StatValues(before).Text("pid"));
  inotify_add_watch(inotify, PathOfDescriptor(root.get()).c_str(), IN_UNMOUNT);
  absl::Status status = FlushRoot(mount, root);
  const absl::StatusOr<std::string> after = ReadStats(root, mount.device);
  absl::FPrintF(stderr, "%s", after.value_or(""));
  status.Update(after.status());
  return status;
}

}  // namespace

absl::StatusOr<FinalFlush> FlushBeforeUnmount(const MountEntry& mount, int inotify) {
  ASSIGN_OR_RETURN(const ChildResult child,
                   RunChild([&] { return ErrnoOf(FlushAndPrintStats(mount, inotify)); }));
  return FinalFlush{child.exit_code, StatValues(child.output)};
}

}  // namespace alphafs
