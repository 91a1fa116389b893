// A filesystem's connection to the kernel. The mount command owns it, and uses it from one thread.
// The session starts the threads that serve requests; operations.h says what those do.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

class Controller;
class Filesystem;

// What is mounted, and where.
struct MountTarget {
  std::string volume;  // The source in the mount table, unless the options name another.
  std::string mountpoint;
  bool bare = false;                // The volume is a device or an image, and not a directory.
  std::optional<int> block_device;  // The volume's exclusive descriptor, if its data is on one.
};

class Session {
 public:
  // Mounts with the controller's options. Errors that libfuse or fusermount3 report become the
  // status's message.
  static absl::StatusOr<std::unique_ptr<Session>> Mount(Filesystem& filesystem,
                                                        Controller& controller,
                                                        const MountTarget& target);

  // What the kernel lacks for the options that were chosen, as messages. For `on_ready` to call.
  virtual std::vector<std::string> KernelShortcomings() const = 0;

  // Unmounts, unless that has happened already.
  virtual ~Session() = default;

  // Serves requests until the unmount. Calls `on_ready`, from another thread, once the mount
  // works. On SIGTERM, SIGINT or SIGHUP it flushes, detaches the mount, and serves the programs
  // that still use it for some seconds more. Calls `on_ending` at the signal or the unmount. The
  // caller closes the filesystem afterwards.
  virtual absl::Status Serve(const std::function<void()>& on_ready,
                             const std::function<void()>& on_ending) = 0;

  // For after Serve. If an umount(2) waits for the daemon, returns a descriptor that keeps it
  // waiting for as long as it is open, even once the session is gone.
  virtual UniqueFd HoldUmount() = 0;
};

}  // namespace alphafs
