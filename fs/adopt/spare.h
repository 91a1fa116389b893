// Removes the *spare*: the tree that lies aside while the volume is the authority. It is the
// original after an adoption, or the unfinished copy of a release.
//
// Only the holder of the Registry may call this.
#pragma once

#include "absl/status/status.h"
#include "fs/adopt/record.h"
#include "fs/adopt/reporter.h"
#include "fs/adopt/site.h"

namespace alphafs::adopt {

// An original that has changed since it was copied, or is open, is kept under another name.
absl::Status RemoveSpare(Record& record, const Site& site, Reporter& reporter);

}  // namespace alphafs::adopt
