#include "fs/adopt/mounts.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/vfs.h>

#include <chrono>
#include <thread>

#include "absl/strings/str_cat.h"
#include "fs/adopt/adopted_volume.h"
#include "fs/adopt/small_files.h"
#include "fs/adopt/subprocess.h"
#include "fs/adopt/units.h"
#include "fs/control/client.h"
#include "fs/control/fusermount.h"
#include "fs/control/mount_table.h"
#include "fs/control/options.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

// A move streams, so a larger cache would not help it.
constexpr char kPrivateMountOptions[] = "mount_type=fuse,noatime,cache_size=16M";

absl::Status MountThroughSystemd(const Record& record) {
  // systemd does nothing for as long as it has not noticed the end of an earlier mount there.
  constexpr int kMaxStarts = 5;
  for (int attempt = 0; attempt < kMaxStarts; ++attempt) {
    std::this_thread::sleep_for(attempt * std::chrono::milliseconds(500));
    if (const absl::Status started = StartMountUnit(record); !started.ok()) {
      // systemctl does not tell the cause, but another mount is likely to meet it too.
      RETURN_IF_ERROR(MountPrivately(record, OpenMode::kReadOnly).status());
      return Annotate(started, "cannot mount " + Quote(record.directory));
    }
    ASSIGN_OR_RETURN(const bool mounted, IsMountedInPlace(record));
    if (mounted) return absl::OkStatus();
  }
  return Error(EIO, "systemd has not mounted " + Quote(record.directory));
}

}  // namespace

absl::StatusOr<bool> IsMountedInPlace(const Record& record) {
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(record.directory));
  if (!mount || !mount->is_alphafs()) return false;
  // A fuseblk mount that cannot be made to show its volume shows the loop device that it borrows.
  return mount->source == RealPath(record.volume).value_or(record.volume) ||
         (!IsOnDevice(record) && mount->source.starts_with("/dev/loop"));
}

absl::Status MountInPlace(const Record& record, const Site& site) {
  ASSIGN_OR_RETURN(const bool mounted, IsMountedInPlace(record));
  if (struct statfs answer = {}; mounted) {
    if (statfs(record.directory.c_str(), &answer) == 0 || !MeansStaleMount(errno)) {
      return CheckVolumeIsPresent(record);
    }
    RETURN_IF_ERROR(UnmountInPlace(record));
  }
  return site.CoverPlaceholder([&]() -> absl::Status {
    RETURN_IF_ERROR(CheckVolumeIsPresent(record));
    if (!record.boot || !SystemdIsRunning()) {
      return RunAlphafs({"mount", "-o", record.options(), "--", record.volume, record.directory});
    }
    return MountThroughSystemd(record);
  });
}

absl::Status UnmountInPlace(const Record& record) {
  ASSIGN_OR_RETURN(const bool mounted, IsMountedInPlace(record));
  return mounted ? RunAlphafs({"umount", "--", record.directory}) : absl::OkStatus();
}

absl::StatusOr<Node> MountPrivately(const Record& record, OpenMode mode) {
  RETURN_IF_ERROR(CheckVolumeIsPresent(record));
  std::string options = kPrivateMountOptions;
  if (mode == OpenMode::kReadOnly) options += ",ro";
  for (const std::string& setting : SplitOptions(record.user_options)) {
    if (setting.starts_with("compress=")) absl::StrAppend(&options, ",", setting);
  }
  const std::string place = record.private_mountpoint();
  RETURN_IF_ERROR(DetachPrivateMount(record));
  RETURN_IF_ERROR(MakeDirectories(place, S_IRWXU));
  RETURN_IF_ERROR(RunAlphafs({"mount", "-o", options, "--", record.volume, place}));
  absl::StatusOr<Node> root = Node::Open(AT_FDCWD, place, record.directory);
  RETURN_IF_ERROR(DetachPrivateMount(record));
  // Taking the empty directory beneath for the volume would lose everything.
  ASSIGN_OR_RETURN(const Node beneath, Node::Open(AT_FDCWD, place, place));
  if (root.ok() && root->info().st_dev == beneath.info().st_dev) {
    return Error(EIO, Quote(record.volume) + " was unmounted at once");
  }
  return root;
}

absl::Status FlushPrivateMount(const Node& root) {
  ASSIGN_OR_RETURN(const UniqueFd directory, root.OpenForReading());
  return fsync(directory.get()) == 0 ? absl::OkStatus() : root.Failure("flush the copy of");
}

absl::Status DetachPrivateMount(const Record& record) {
  const std::string place = record.private_mountpoint();
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(place));
  if (!mount || umount2(place.c_str(), MNT_DETACH) == 0) return absl::OkStatus();
  return UnmountWithFusermount(place, /*lazy=*/true);
}

}  // namespace alphafs::adopt
