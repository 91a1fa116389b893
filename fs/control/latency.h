// A histogram of how long operations take, with eight buckets for each power of two. The Controller
// owns one for each Operation. Thread-safe and lock-free.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace alphafs {

enum class Operation { kRead, kWrite, kSync, kOther };
inline constexpr size_t kOperations = 4;

// Times are in seconds. A percentile is the middle of its bucket, and so within 6.25 % of the
// truth.
struct LatencySummary {
  uint64_t count = 0;
  double total = 0;
  double p50 = 0;
  double p90 = 0;
  double p99 = 0;
  double p999 = 0;
  double max = 0;
};

class LatencyHistogram {
 public:
  void Record(std::chrono::nanoseconds latency);
  LatencySummary Summarize() const;

 private:
  static constexpr size_t kBuckets = 512;

  std::array<std::atomic<uint64_t>, kBuckets> counts_{};
  std::atomic<uint64_t> total_nanoseconds_ = 0;
  std::atomic<uint64_t> max_nanoseconds_ = 0;
};

}  // namespace alphafs
