#include "fs/fuse/shutdown.h"

#include <set>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr std::chrono::seconds kGracePeriod{10};
constexpr std::chrono::milliseconds kLookEvery{50};
// Whoever sent the signal may not wait, and SIGKILL or a power cut may follow.
constexpr std::chrono::seconds kFlushEvery{1};

// What fails here fails again when the filesystem is closed, and is reported then.
void Flush(MountContext& mount) {
  mount.kernel_pages->FetchAllToStop().IgnoreError();
  mount.filesystem.SyncAll().IgnoreError();
}

absl::Status ServeUntilUnused(MountContext& mount, OwnMounts& own_mounts, RequestLoop& loop) {
  const Clock::time_point until = Clock::now() + kGracePeriod;
  Clock::time_point next_flush = Clock::now() + kFlushEvery;
  while (!loop.ended() && Clock::now() < until) {
    // The kernel ends the connection when the last user has gone, and the pin is one.
    if (mount.kernel_pages->empty()) own_mounts.Unpin();
    RETURN_IF_ERROR(loop.Run(/*interrupt_fd=*/-1, kLookEvery));
    if (loop.ended() || Clock::now() < next_flush) continue;
    Flush(mount);
    next_flush = Clock::now() + kFlushEvery;
  }
  return absl::OkStatus();
}

void WarnOfWriters(MountContext& mount) {
  const std::vector<Ino> files = mount.handles.FilesWith(&Handle::writable);
  for (const Ino ino : std::set(files.begin(), files.end())) {
    Log(Severity::kWarning,
        absl::StrCat("stopping while ", mount.filesystem.names().PathForMessage(ino),
                     " is open for writing; what is written to it from now on is not stored"));
  }
}

}  // namespace

absl::Status ShutDown(MountContext& mount, OwnMounts& own_mounts, RequestLoop& loop) {
  Log(Severity::kInfo, absl::StrCat("told to stop; programs that use the mount have ",
                                    kGracePeriod.count(), " seconds to finish"));
  Flush(mount);
  own_mounts.Pin();
  absl::Status status = own_mounts.DetachAll();
  status.Update(ServeUntilUnused(mount, own_mounts, loop));
  if (!loop.ended()) {
    WarnOfWriters(mount);
    const absl::Status fetched = mount.kernel_pages->FetchAllToStop();
    if (!loop.ended()) status.Update(fetched);
  }
  own_mounts.Unpin();
  return status;
}

}  // namespace alphafs
