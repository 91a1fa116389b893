// Converts a volume of format 1 to format 2, in place.
//
// The log is the same in both formats. The upgrade empties the far segment, copies the map into
// free segments, and then rewrites the superblocks. Until the first of those is durable the volume
// is of format 1, with its map/ as good as ever, so a power cut at any point loses nothing.
#pragma once

#include "absl/status/statusor.h"
#include "ftl/options.h"

namespace alphafs::format1 {

// Returns false if the volume was of format 2 already. Either way it is durably so afterwards, and
// the caller may remove map/. ENOSPC, with the amount that is missing, if the files would not fit.
absl::StatusOr<bool> Upgrade(const Storage& storage);

}  // namespace alphafs::format1
