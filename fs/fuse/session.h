// A filesystem's connection to the kernel. The mount command owns it, and uses it from one thread.
// The session starts the threads that serve requests; operations.h says what those do.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace alphafs {

class Controller;
class Filesystem;

class Session {
 public:
  // Mounts with the controller's options. The mount table shows `source`, unless the options name
  // another. Errors that libfuse or fusermount3 report become the status's message.
  static absl::StatusOr<std::unique_ptr<Session>> Mount(Filesystem& filesystem,
                                                        Controller& controller,
                                                        const std::string& source,
                                                        const std::string& mountpoint);

  // Unmounts, unless that has happened already.
  virtual ~Session() = default;

  // Serves requests until the unmount. Calls `on_ready`, from another thread, once the mount
  // works. On SIGTERM, SIGINT or SIGHUP it flushes, detaches the mount, and serves the programs
  // that still use it for some seconds more. Calls `on_ending` at the signal or the unmount. The
  // caller closes the filesystem afterwards.
  virtual absl::Status Serve(const std::function<void()>& on_ready,
                             const std::function<void()>& on_ending) = 0;
};

}  // namespace alphafs
