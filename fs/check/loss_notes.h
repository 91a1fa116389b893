// Tells by path what the namespace has lost with a part of the map. It goes by the notes of
// ftl/check/salvage.h, which stay in the map until the repair ends, so that a repair that is cut
// off and run again still tells it all.
#pragma once

#include "absl/status/status.h"
#include "ftl/check/inspection.h"

namespace alphafs {

// Notes what the inodes' counts and the directories show to be missing. It has to come after the
// log is replayed, and before the repair of the namespace corrects that evidence.
absl::Status ConfirmLosses(Ftl& ftl, const CheckProgress& progress);

// Adds a problem for each loss. It has to come after the repair, which gives every inode a path.
absl::Status ListLosses(Ftl& ftl, const CheckProgress& progress, Problems& problems);

}  // namespace alphafs
