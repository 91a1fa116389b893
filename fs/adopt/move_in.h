// Takes an adoption from the phase kAdopting to kAdopted, or takes it back.
//
// Only the holder of the Registry may call these.
#pragma once

#include "absl/status/status.h"
#include "fs/adopt/record.h"
#include "fs/adopt/reporter.h"
#include "fs/adopt/site.h"
#include "fs/adopt/survey.h"

namespace alphafs::adopt {

// Fails with EBUSY if the survey has found a file open. Unlike CheckUnused, this also notices the
// kernel's own uses and processes that /proc does not show, but it cannot name them.
absl::Status CheckNoFileIsOpen(const Record& record, const Survey& survey);

// Puts the original back in its place, and removes the volume. The record and the units stay.
absl::Status DiscardDraft(const Record& record, const Site& site);

// Fills a new volume, verifies it, and leaves the original aside and the volume unmounted. Needs
// the state that DiscardDraft leaves.
absl::Status MoveIn(Record& record, const Site& site, Reporter& reporter);

}  // namespace alphafs::adopt
