// An exclusive lock between processes on a file or directory, which also tells those that wait who
// holds it. The lock writes nothing and ends with its process, so it works on read-only media and
// is never stale. A Volume owns its locks. Not thread-safe.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"
#include "ftl/device/file_device.h"

namespace alphafs {

// What the holder of a lock is doing.
enum class Activity : uint8_t {
  kWorking,  // Runs a command, or prepares to mount.
  kServing,  // Has mounted the volume.
  kClosing,  // Has unmounted the volume, and unlocks it once everything is durable.
};

struct Holder {
  pid_t pid = 0;  // 0 if the holder has not said, as when it is another program.
  Activity activity = Activity::kWorking;
  uint32_t mount_tag = 0;  // With kServing: identifies the holder's mount in the mount table.
};

// "process 1234", or "another program".
std::string NameOf(const Holder& holder);

// Called repeatedly while another process holds a lock. Returns OK to go on waiting, or the error
// to give up with.
using WaitPolicy = std::function<absl::Status(const Holder&)>;

class Lock {
 public:
  Lock() = default;
  // Without a policy, fails with EBUSY unless the holder is closing. `mode` is what the caller will
  // do with a file. On NFS, where only a writer can lock a file for itself, readers share the lock.
  static absl::StatusOr<Lock> Acquire(const std::string& path, OpenMode mode,
                                      const WaitPolicy& policy);
  // Locks the volume that begins at byte `start` of the file `path`, and leaves the rest of the
  // file to others. Readers share it. It neither waits nor tells of its holder.
  static absl::StatusOr<Lock> AcquirePart(const std::string& path, uint64_t start, OpenMode mode);

  // Sets the Holder that waiting processes see.
  void Announce(Activity activity, uint32_t mount_tag = 0);

 private:
  Lock(UniqueFd fd, bool announces) : fd_(std::move(fd)), announces_(announces) {}

  UniqueFd fd_;
  bool announces_ = false;
};

// If `device` is a loop device or a partition of one, locks what it shows of its image, so that a
// volume cannot be opened in two ways at once. A lock that another program has on the image is no
// obstacle.
absl::StatusOr<Lock> LockImageBehind(const FileDevice& device, OpenMode mode,
                                     const WaitPolicy& policy);

}  // namespace alphafs
