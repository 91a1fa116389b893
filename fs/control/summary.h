// The statistics as `alphafs stats` shows them to people.
#pragma once

#include <string>

#include "fs/control/options.h"
#include "fs/control/stat_values.h"

namespace alphafs {

std::string FormatSummary(const StatValues& stats, const MountOptions& options);

}  // namespace alphafs
