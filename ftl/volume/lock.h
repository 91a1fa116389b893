// Keeps a file or directory to one opener, and tells the others who that is. It writes nothing and
// goes with its process, so it works on read-only media and is never stale. Not thread-safe.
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

enum class Activity : uint8_t {
  kWorking,  // Runs a command, or prepares to mount.
  kServing,  // Has mounted the volume.
  kClosing,  // Is no longer mounted, and lets go once all is durable.
};

struct Holder {
  pid_t pid = 0;  // 0 if the holder has not said, as when it is another program.
  Activity activity = Activity::kWorking;
  uint32_t mount_tag = 0;  // With kServing: tells its mount from others.
};

// "process 1234".
std::string NameOf(const Holder& holder);

// Asked again and again while a lock is taken. OK means to go on waiting.
using WaitPolicy = std::function<absl::Status(const Holder&)>;

class Lock {
 public:
  Lock() = default;
  // Without a policy, fails with EBUSY unless the holder is closing. `mode` is what the caller will
  // do with a file. On NFS, where only a writer can lock a file for itself, readers share the lock.
  static absl::StatusOr<Lock> Acquire(const std::string& path, OpenMode mode,
                                      const WaitPolicy& policy);

  void Announce(Activity activity, uint32_t mount_tag = 0);

 private:
  explicit Lock(UniqueFd fd) : fd_(std::move(fd)) {}

  UniqueFd fd_;
};

}  // namespace alphafs
