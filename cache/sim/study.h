// A *study* is what the user has asked the simulator: which traces to run under which caches. It is
// plain data, which the command owns and threads may read at once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cache/share/model/model.h"
#include "cache/sim/simulator.h"
#include "cache/sim/trace/generator.h"
#include "cache/sim/trace/reader.h"
#include "cache/sim/workers.h"

namespace alphafs {

inline constexpr uint64_t kMaxSimulatedPages = 1 << 28;

// The source of a trace: a file or a generator.
struct Workload {
  std::string name;  // For reports.
  std::string path;
  std::optional<GeneratorSpec> generator;

  // Whether the requests depend on the cache that they are run on.
  bool tailored() const { return generator && generator->tailored(); }
};

// A size in bytes becomes pages only once a trace has told its page size.
struct CacheSize {
  uint64_t amount = 0;
  bool in_bytes = false;

  uint64_t Pages(uint64_t page_size) const { return in_bytes ? amount / page_size : amount; }
};

struct Study {
  std::vector<Workload> workloads;
  TraceOptions trace;
  std::vector<CacheSize> sizes;
  uint64_t seed = 0;
  Workers workers;

  // α-paging.
  std::vector<std::string> policies;
  std::vector<uint64_t> alphas;
  uint64_t history = PolicyConfig().history;

  // Parallel and green paging.
  std::vector<ShareMode> shares;
  uint64_t miss_cost = kDefaultMissCost;
  uint64_t green_range = kDefaultGreenRange;

  // The page size of generators, and of files that state none.
  uint64_t page_size() const { return trace.page_size.value_or(kDefaultTracePageSize); }
};

// Starts reading the workload at `index`. Each generator of a study gets a seed of its own.
absl::StatusOr<std::unique_ptr<Trace>> OpenWorkload(const Study& study, size_t index,
                                                    TraceTarget target = {});

// The study's sizes in pages, without repeats.
absl::StatusOr<std::vector<size_t>> PagesOf(const Study& study, uint64_t page_size);

// A cache for each pair of size and α. A pair whose α is not below k is left out with a warning,
// and it is an error if no pair remains.
absl::StatusOr<std::vector<PolicyConfig>> CachesOf(const Study& study, uint64_t page_size);

// Runs each policy on each cache. A tailored workload is generated anew for each run.
absl::StatusOr<Simulation> SimulateWorkload(const Study& study, size_t index);

// Logs a warning if the trace, read to its end, says that its recorder dropped requests.
void WarnOfDrops(const Workload& workload, const TraceInfo& info);

}  // namespace alphafs
