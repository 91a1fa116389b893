// Opens a volume: checks that its two halves belong together, and replays the log.
#pragma once

#include "absl/status/statusor.h"
#include "ftl/journal.h"
#include "ftl/options.h"

namespace alphafs {

// A volume that is refused has not been written to. One that is to be written needs a checkpoint
// first, which starts the new epoch.
absl::StatusOr<Recovered> Recover(const Storage& storage, const OpenOptions& options);

// The superblock of a device that is all there, and that this release may write if `to_write`.
absl::StatusOr<Superblock> ReadUsableSuperblock(Device& device, bool to_write);

}  // namespace alphafs
