// Compares the page map with all that is derived from it: the files' records, the segments' live
// bytes, the space in use, and the places where the log will write next.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "ftl/check/inspection.h"

namespace alphafs {

struct PageTotals {
  bool complete = true;  // False if the map is too malformed to be walked.
  uint64_t pages = 0;
  uint64_t stored_bytes = 0;
  uint64_t charged_bytes = 0;
  uint64_t map_charge = 0;  // See MapCost::Charge.
};

// A repair logs nothing, since with wrong accounts the log could overwrite live pages. It needs a
// volume that was just opened without threads, and takes effect, all at once, by closing it.
absl::StatusOr<PageTotals> CheckAccounts(Inspection& inspection);

}  // namespace alphafs
