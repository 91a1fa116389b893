// The process that serves a mount, in the foreground or the background, and where its log goes.
// The Run functions own the object and lend it to the body. Only Warn and Ready may be called from
// another thread, and not both at once.
#pragma once

#include <functional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

// The daemon's name in ps and syslog, whatever the program's file is named.
inline constexpr char kDaemonName[] = "alphafs";

class Daemon {
 public:
  using Body = std::function<absl::Status(Daemon&)>;

  // Each returns the exit code. In the background, `body` runs in a child process, and the call
  // returns once `body` has called Ready or has failed. No thread may have been started yet.
  static int RunInForeground(const Body& body);
  static int RunInBackground(const Body& body);

  // Appends the log to `file`. Without one it goes to syslog in the background, and to standard
  // error in the foreground. `name` tells this mount's lines in syslog from those of others.
  absl::Status StartLog(const std::string& file, const std::string& name);
  // Logs `message` and, before Ready, also shows it to the user who started the daemon.
  void Warn(const std::string& message) const;
  // Lets go of the working directory and, in the background, of the terminal and the caller's
  // pipes. Until then the daemon can show progress, and Ctrl-C ends it.
  absl::Status Detach();
  // Tells the waiting parent that the mount works. Any thread may call this, once.
  void Ready();
  // Closes `fd` last of all: after the body has returned and the log is complete and closed.
  void KeepUntilEnd(UniqueFd fd) { kept_ = std::move(fd); }

 private:
  Daemon() = default;
  int Run(const Body& body);

  bool background_ = false;
  bool logs_elsewhere_ = false;  // The log does not go to standard error.
  UniqueFd parent_;              // A pipe, until the parent has been told how start-up went.
  UniqueFd kept_;
};

}  // namespace alphafs
