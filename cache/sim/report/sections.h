// Lays each kind of result out as a Section. The keys of their columns are what scripts read.
#pragma once

#include <string>

#include "cache/sim/advice.h"
#include "cache/sim/report/report.h"
#include "cache/sim/sharing.h"
#include "cache/sim/simulator.h"

namespace alphafs {

// A row for each run, and for each α the competitive ratio and the evictions against cache size.
Section PagingSection(const std::string& trace, const Simulation& simulation);

// A row for each size tried, and the advice in words.
Section AdviceSection(const std::string& trace, const Advice& advice);

// A row for each mode, or for each mode and tenant, and a chart of each tenant's pages over time.
Section SharingSection(const Study& study, const SharedCache& cache, bool per_tenant);

// A row for RAND-GREEN, the best boxes and each fixed size.
Section GreenSection(const std::string& trace, const GreenCache& cache);

}  // namespace alphafs
