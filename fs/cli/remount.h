// `mount -o remount`: changes the kernel's flags and the daemon's options together.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"

namespace alphafs {

// As for any filesystem, `ro`, `nosuid`, `nodev`, `noexec`, `nodiratime` and `sync` are turned off
// unless `settings` name them. Other options stay as they are. One that cannot be changed draws a
// warning, since mount(8) passes on all that fstab has.
absl::Status Remount(const std::string& mountpoint, const std::vector<std::string>& settings);

}  // namespace alphafs
