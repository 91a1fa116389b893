// The measurement that `alphafs probe` and `alpha=auto` share.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/device/probe.h"

namespace alphafs {

// Overwrites `extents`, and shows its progress. `direct` says whether the device bypasses the
// host's cache.
absl::StatusOr<std::vector<ProbePoint>> MeasureWrites(Device& device,
                                                      absl::Span<const Extent> extents,
                                                      bool direct);

}  // namespace alphafs
