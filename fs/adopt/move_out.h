// Takes an adoption from the phase kReleasing to its end.
//
// Only the holder of the Registry may call these.
#pragma once

#include "absl/status/status.h"
#include "fs/adopt/record.h"
#include "fs/adopt/reporter.h"
#include "fs/adopt/site.h"
#include "fs/adopt/survey.h"

namespace alphafs::adopt {

// Fails if the host has too little room for what was surveyed.
absl::Status CheckRoomOnHost(const Record& record, const Site& site, const Survey& survey);

// Unmounts the volume, makes a durable and verified copy of it aside, and enters kReleased.
absl::Status MoveOut(Record& record, const Site& site, Reporter& reporter);

// In kReleased: puts that copy in place, and removes the volume.
absl::Status FinishMoveOut(const Record& record, const Site& site);

}  // namespace alphafs::adopt
