// Compares the two copies of the map's blocks and the four of its root.
#pragma once

#include "absl/status/statusor.h"
#include "ftl/check/inspection.h"
#include "ftl/device/device.h"
#include "ftl/store/mirror.h"

namespace alphafs {

// Writes nothing. A volume of format 1 has no such copies, and so no damage.
absl::StatusOr<MapDamage> CompareCopies(Device& device, const CheckProgress& progress);

void NoteLostBlocks(const MapDamage& damage, Problems& problems);
void NoteBadCopies(const MapDamage& damage, bool was_closed, Problems& problems);

// Replaces the bad copies of blocks. Opening `ftl` for writing has done so for those of the root.
void MendCopies(Ftl& ftl);

}  // namespace alphafs
