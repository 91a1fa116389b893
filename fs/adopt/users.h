// Finds out from /proc who would notice if a directory were replaced. Thread-safe.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "fs/control/mount_table.h"

namespace alphafs::adopt {

// The mount that holds `path`, which is a real path. It need not exist.
absl::StatusOr<MountEntry> HostOf(const std::string& path);

// Fails with EBUSY, and names them, if other processes have a file beneath `directory` open, mapped
// or running, or work or listen there, or if another mount in any namespace shows a part of it.
// Only root sees every process. The message calls the directory `name`.
absl::Status CheckUnused(const std::string& directory, const std::string& name);

}  // namespace alphafs::adopt
