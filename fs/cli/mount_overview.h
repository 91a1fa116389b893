// The statistics of all alphafs mounts at once, in the formats of `alphafs stats`. A filesystem
// with several mounts appears once, and one that cannot be asked appears with the reason.
#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace alphafs {

// A row for each mount, for people.
absl::StatusOr<std::string> OverviewTable();
// An array with an object for each mount: "mountpoint", "volume", and its statistics or "error".
absl::StatusOr<std::string> OverviewJson();
// Each metric once, with the label "mountpoint" on its samples.
absl::StatusOr<std::string> OverviewMetrics();

}  // namespace alphafs
