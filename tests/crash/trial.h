// The life of one volume, from one seed: a random workload, crashes at random requests, and a look
// at what each would have left.
#pragma once

#include <cstdint>

#include "absl/status/status.h"

namespace alphafs::test {

struct TrialOptions {
  uint64_t seed = 0;
  bool background = false;  // With threads the seed no longer decides everything.
  bool discard = false;     // At every mount, and not just at some.
  bool damage = false;      // Each crashed volume is also recovered with a spot of its log damaged.
};

// What trials have been through, to show that they reach what they are meant to.
struct Coverage {
  uint64_t states = 0;  // Crashed volumes that were recovered and examined.
  uint64_t power_cuts = 0;
  uint64_t in_recovery = 0;
  uint64_t in_map = 0;
  uint64_t in_growth = 0;
  uint64_t in_upgrade = 0;
  uint64_t in_backup = 0;  // Of the volume or of the image.
  uint64_t backups = 0;    // Images that were finished and examined.
  uint64_t replayed_bundles = 0;
  uint64_t with_patched_pages = 0;  // States in which recovery had to rebuild some.
  uint64_t placed_pages = 0;
  uint64_t moved_bytes = 0;
  uint64_t discarded_bytes = 0;
  uint64_t compressed_away_bytes = 0;
  uint64_t harmed = 0;            // Recoveries with damage.
  uint64_t harmed_moves = 0;      // It hit a bundle of the cleaner's.
  uint64_t replaced_headers = 0;  // It hit a header, and all was replayed nonetheless.
  uint64_t refusals = 0;
  uint64_t dropped_ends = 0;
  uint64_t digest = 0;  // Of the log, as each trial left it.

  friend bool operator==(const Coverage&, const Coverage&) = default;
};

absl::Status RunTrial(const TrialOptions& options, Coverage& coverage);

}  // namespace alphafs::test
