// A crashed volume, one damaged spot in the log that it has to replay, and what that may cost.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "tests/crash/model.h"
#include "tests/support/dice.h"
#include "tests/support/sim_volume.h"

namespace alphafs::test {

struct LoggedBundle {
  Extent extent;
  uint64_t header_bytes = 0;  // With the records.
  bool moves_pages = false;   // It is the cleaner's, and no voucher.
  uint64_t earlier = 0;       // The bundles that are replayed before it.
  uint64_t later = 0;
  bool vouched = false;     // A later bundle says that it was durable.
  bool has_parity = false;  // The same goes for the next bundle, so its parity is whole.
};

// Up to the first whose header the crash tore, even if recovery can rebuild that.
absl::StatusOr<std::vector<LoggedBundle>> BundlesToReplay(SimVolume& crashed);

// A run is as long as a voucher's distance from what it copies.
enum class Harm : uint8_t { kFlippedBit, kZeroedBlock, kUnreadableBlock, kZeroedRun };

Harm AnyHarm(Dice& dice);

enum class Outcome : uint8_t {
  kAllReplayed,
  kEndDropped,  // The harm looked like a torn write.
  kRefused,     // It took a salvage to open the volume.
};

// Does `harm` to a copy of `crashed`, at byte `at` of `bundle`, and recovers it. Whatever the
// outcome, all bundles before those hit have to be there, and every page that the harm did not hit
// has to be readable. If nothing is lost, the tree has to be one that `model` allows. It takes more
// than one block to have a bundle with parity refused.
absl::StatusOr<Outcome> RecoverHarmed(SimVolume& crashed, const LoggedBundle& bundle, uint64_t at,
                                      Harm harm, const Model& model);

}  // namespace alphafs::test
