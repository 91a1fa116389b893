// The statistics as the files `stats`, `stats.json` and `metrics` hold them.
//
// Names and messages can hold any bytes. Those that a format cannot carry become %XX, as does the
// per cent sign itself, so that different names stay different.
#pragma once

#include <string>

#include "absl/types/span.h"
#include "fs/control/statistics.h"

namespace alphafs {

// A line "KEY VALUE" for each sample. A key has no space in it.
std::string FormatStatsText(absl::Span<const Statistic> statistics);

// One flat object with the same keys.
std::string FormatStatsJson(absl::Span<const Statistic> statistics);

// Prometheus's text format, with subjects as labels.
std::string FormatStatsMetrics(absl::Span<const Statistic> statistics);

}  // namespace alphafs
