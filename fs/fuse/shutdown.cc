#include "fs/fuse/shutdown.h"

#include <set>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr std::chrono::seconds kGracePeriod{10};
constexpr std::chrono::milliseconds kUnpinCheckPeriod{50};
// The sender of the signal may not wait out the grace period: SIGKILL or a power cut may follow.
constexpr std::chrono::seconds kFlushPeriod{1};

// What fails here fails again when the filesystem is closed, and is reported then.
void FlushVolume(MountContext& mount) {
  mount.kernel_pages.FetchForShutdown().IgnoreError();
  mount.filesystem.SyncAll().IgnoreError();
}

absl::Status ServeUntilUnused(MountContext& mount, OwnMounts& own_mounts) {
  const Clock::time_point until = Clock::now() + kGracePeriod;
  Clock::time_point next_flush = Clock::now() + kFlushPeriod;
  while (!mount.loop.ended() && Clock::now() < until) {
    // The kernel ends the connection when the mount's last user has gone, and the pin counts as a
    // user. The pin is needed only for fetching dirty pages.
    if (!mount.kernel_pages.TracksAny()) own_mounts.Unpin();
    RETURN_IF_ERROR(mount.loop.Run(/*interrupt_fd=*/-1, kUnpinCheckPeriod));
    if (mount.loop.ended() || Clock::now() < next_flush) continue;
    FlushVolume(mount);
    next_flush = Clock::now() + kFlushPeriod;
  }
  return absl::OkStatus();
}

void WarnOfWriters(MountContext& mount) {
  const std::vector<Ino> files = mount.handles.FilesWith(&StoredHandle::writable);
  for (const Ino ino : std::set(files.begin(), files.end())) {
    Log(Severity::kWarning,
        absl::StrCat("stopping while ", mount.names.PathForMessage(ino),
                     " is open for writing; what is written to it from now on is not stored"));
  }
}

}  // namespace

absl::Status ShutDown(MountContext& mount, OwnMounts& own_mounts) {
  Log(Severity::kInfo, absl::StrCat("told to stop; programs that use the mount have ",
                                    kGracePeriod.count(), " seconds to finish"));
  FlushVolume(mount);
  own_mounts.Pin();
  absl::Status status = own_mounts.DetachAll();
  status.Update(ServeUntilUnused(mount, own_mounts));
  if (!mount.loop.ended()) {
    WarnOfWriters(mount);
    const absl::Status fetched = mount.kernel_pages.FetchForShutdown();
    if (!mount.loop.ended()) status.Update(fetched);
  }
  own_mounts.Unpin();
  return status;
}

}  // namespace alphafs
