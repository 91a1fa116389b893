// Keeps the two *halves* of a format 1 volume in step: the device, which holds the log, and the
// directory `map/` beside it. Format 2 has one device, and needs none of this.
//
// The superblocks are given each checkpoint's number once the map has the checkpoint. So a crash
// can leave them one behind the map, but no further.
#pragma once

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "ftl/format/checkpoint.h"

namespace alphafs::format1 {

// What is wrong if the halves are from different moments.
std::optional<std::string> HalvesOutOfStep(const Superblock& superblock,
                                           const Checkpoint& checkpoint);

// For opening a volume: gives both the higher of the two numbers. Otherwise a series of crashes
// would leave the superblocks ever further behind.
absl::Status CatchUp(Device& device, Superblock& superblock, Checkpoint& checkpoint);

// For a new checkpoint. From then on recovery refuses an older map, so the part of the log that an
// older map needs may be overwritten.
absl::Status NameInSuperblocks(Device& device, Superblock superblock, const Checkpoint& checkpoint,
                               bool has_patched_pages);

}  // namespace alphafs::format1
