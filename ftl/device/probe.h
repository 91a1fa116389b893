// Measures how a device's throughput depends on the size of its writes.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/base/mutex.h"
#include "ftl/base/text.h"
#include "ftl/device/device.h"

namespace alphafs {

// The space that a probe should be given. It works with less.
inline constexpr uint64_t kProbeBytes = 64 * kMiB;
// The part of that which it uses of a file, since it has to fill that part first.
inline constexpr uint64_t kProbeFileBytes = 8 * kMiB;
// The most that a probe writes.
inline constexpr uint64_t kMaxProbeWear = 64 * kMiB;

struct ProbeOptions {
  // For a device behind the host's cache, which would otherwise merge the writes.
  bool flush_every_write = false;
  std::function<void(uint64_t done, uint64_t total)> on_progress = [](uint64_t, uint64_t) {};
  std::function<Clock::time_point()> now = Clock::now;
};

struct ProbePoint {
  uint64_t write_bytes = 0;
  double bytes_per_second = 0;
};

// Overwrites `extents` at random places, one write at a time, in each power-of-two size from 4 KiB
// to 8 MiB that fits. A point is the median of a few short runs that each end with a flush. Takes a
// few seconds on a card, and fails with ENOSPC if there is no extent.
absl::StatusOr<std::vector<ProbePoint>> ProbeWrites(Device& device,
                                                    absl::Span<const Extent> extents,
                                                    const ProbeOptions& options);

// The smallest write size that gets 85 % of the best throughput, but at least 128 KiB, below which
// a bundle's header takes too large a share.
uint64_t RecommendBundleBytes(absl::Span<const ProbePoint> curve);

}  // namespace alphafs
