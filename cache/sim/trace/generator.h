// Synthetic traces, each described by a text such as "zipf:pages=100000,skew=0.8".
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "cache/policy/policy.h"
#include "cache/sim/trace/trace.h"

namespace alphafs {

struct GeneratorSpec {
  enum class Kind : uint8_t {
    kUniform,
    kZipf,
    kLoop,
    kScan,
    kAdversary,
    kRandomAdversary,
    kRepeaters,
  };

  Kind kind = Kind::kUniform;
  uint64_t requests = 1'000'000;
  uint64_t pages = 100'000;
  double skew = 0.9;
  double writes = 0;  // The share of requests that are writes.
  uint64_t tenants = 8;
  uint64_t cycles = 8;

  // Whether the requests depend on the cache they are meant for.
  bool tailored() const { return kind >= Kind::kAdversary; }
};

// "NAME" or "NAME:KEY=VALUE,KEY=VALUE".
absl::StatusOr<GeneratorSpec> ParseGenerator(absl::string_view text);

// The cache that a trace is meant for. A generator that is not tailored uses only the seed.
struct TraceTarget {
  std::string policy;
  PolicyConfig config;
};

absl::StatusOr<std::unique_ptr<Trace>> MakeGenerator(const GeneratorSpec& spec,
                                                     const TraceTarget& target, uint64_t page_size);

}  // namespace alphafs
