// Unmounts without privilege, through libfuse's setuid program fusermount3. Thread-safe.
#pragma once

#include <string>

#include "absl/status/status.h"

namespace alphafs {

// With `lazy`, detaches the mount even if it is in use. If fusermount3 refuses, the error has its
// message on one line, with EBUSY for a busy mount and EPERM otherwise.
absl::Status UnmountWithFusermount(const std::string& mountpoint, bool lazy);

}  // namespace alphafs
