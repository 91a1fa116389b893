// The measurement that `alphafs probe` and `alpha=auto` share.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "ftl/device/probe.h"

namespace alphafs {

class Ftl;

// Overwrites free segments of the volume, and shows its progress. `direct` says whether the device
// bypasses the host's cache.
absl::StatusOr<std::vector<ProbePoint>> MeasureFreeSpace(Ftl& ftl, bool direct);

}  // namespace alphafs
