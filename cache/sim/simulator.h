// Runs many caches over one pass of a trace, side by side on several threads. Only α-MIN keeps the
// trace in memory. The results do not depend on the number of threads.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "cache/policy/policy.h"
#include "cache/sim/replay.h"
#include "cache/sim/trace/trace.h"
#include "cache/sim/workers.h"

namespace alphafs {

// The name of α-MIN, the one policy that the simulator has beyond PolicyNames().
inline constexpr absl::string_view kMinPolicy = "min";

struct RunResult {
  std::string policy;
  PolicyConfig config;
  Costs costs;
  // From α-MIN if that was run too, and otherwise from the layers, within `config.history`.
  Optimum optimum;

  // The evictions divided by the optimum's. Nothing if the optimum made none and this run some.
  std::optional<double> ratio() const;
};

struct Simulation {
  TraceInfo trace;
  uint64_t requests = 0;
  uint64_t writes = 0;
  std::vector<RunResult> runs;  // For each cache in turn, each policy.
};

// Requires known, distinct `policies` and valid `caches`.
absl::StatusOr<Simulation> Simulate(Trace& trace, absl::Span<const std::string> policies,
                                    absl::Span<const PolicyConfig> caches, const Workers& workers);

}  // namespace alphafs
