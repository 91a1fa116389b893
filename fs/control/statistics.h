// The one table of statistics, which all three formats and the manual's test read.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "absl/strings/string_view.h"
#include "fs/control/latency.h"
#include "fs/core/filesystem.h"

namespace alphafs {

// All that is known about a mount at one moment.
struct Snapshot {
  FilesystemStats filesystem;
  uint64_t pid = 0;
  double uptime_seconds = 0;
  bool sync_is_durable = false;
  bool umount_is_durable = false;
  uint32_t page_size = 0;
  uint64_t capacity_pages = 0;
  uint64_t alpha = 0;
  uint64_t trace_recorded = 0;
  uint64_t trace_dropped = 0;
  uint64_t memory_limit = 0;
  uint64_t memory_budget = 0;
  std::array<LatencySummary, kOperations> latencies;
};

// In the order of Operation.
inline constexpr absl::string_view kOperationNames[kOperations] = {"read", "write", "sync",
                                                                   "other"};

struct Statistic {
  enum class Kind { kCounter, kGauge };
  using Value = std::variant<uint64_t, double, std::string>;
  struct Sample {
    std::string subject;  // With a label, what the value belongs to. It may hold any bytes.
    Value value;
  };

  // If there is a label, as for "tenant.ID.hits", the part between the first two dots stands for
  // the subject.
  absl::string_view key;
  Kind kind = Kind::kGauge;
  absl::string_view help;
  absl::string_view label;  // What the subjects are, such as "tenant". Empty if there are none.
  std::vector<Sample> samples;
};

// Every statistic, even those that have no sample at the moment.
std::vector<Statistic> ListStatistics(const Snapshot& snapshot);

}  // namespace alphafs
