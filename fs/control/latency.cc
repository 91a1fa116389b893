#include "fs/control/latency.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace alphafs {
namespace {

constexpr double kSecondsPerNanosecond = 1e-9;

// Buckets are numbered like tiny floating-point numbers: an exponent, then this many bits.
constexpr int kMantissaBits = 3;

size_t BucketOf(uint64_t nanoseconds) {
  const int shift =
      std::max<int>(std::bit_width(nanoseconds), kMantissaBits + 1) - kMantissaBits - 1;
  return (static_cast<size_t>(shift) << kMantissaBits) + (nanoseconds >> shift);
}

double MiddleOf(size_t bucket) {
  const int shift = std::max<int>(bucket >> kMantissaBits, 1) - 1;
  const size_t mantissa = bucket - (static_cast<size_t>(shift) << kMantissaBits);
  return std::ldexp(static_cast<double>(mantissa) + 0.5, shift);
}

}  // namespace

void LatencyHistogram::Record(std::chrono::nanoseconds latency) {
  const uint64_t nanoseconds = std::max<int64_t>(latency.count(), 0);
  counts_[BucketOf(nanoseconds)].fetch_add(1, std::memory_order_relaxed);
  total_nanoseconds_.fetch_add(nanoseconds, std::memory_order_relaxed);
  uint64_t max = max_nanoseconds_.load(std::memory_order_relaxed);
  while (nanoseconds > max && !max_nanoseconds_.compare_exchange_weak(max, nanoseconds)) {
  }
}

LatencySummary LatencyHistogram::Summarize() const {
  std::array<uint64_t, kBuckets> cumulative;
  LatencySummary summary;
  for (size_t i = 0; i < kBuckets; ++i) cumulative[i] = summary.count += counts_[i].load();
  if (summary.count == 0) return summary;

  summary.total = static_cast<double>(total_nanoseconds_.load()) * kSecondsPerNanosecond;
  summary.max = static_cast<double>(max_nanoseconds_.load()) * kSecondsPerNanosecond;
  const auto percentile = [&](uint64_t per_mille) {
    const uint64_t rank = (summary.count * per_mille + 999) / 1000;
    const size_t bucket = std::ranges::lower_bound(cumulative, rank) - cumulative.begin();
    return std::min(MiddleOf(bucket) * kSecondsPerNanosecond, summary.max);
  };
  summary.p50 = percentile(500);
  summary.p90 = percentile(900);
  summary.p99 = percentile(990);
  summary.p999 = percentile(999);
  return summary;
}

}  // namespace alphafs
