#include "ftl/device/probe.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <random>

#include "ftl/base/status.h"
#include "ftl/device/buffer.h"

namespace alphafs {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr uint64_t kMaxWriteBytes = kProbeFileBytes;
constexpr int kRounds = 3;
// A run ends at the first of these limits, which bound the time on a slow device and the wear on a
// fast one.
constexpr std::chrono::milliseconds kRunTime{80};
constexpr uint64_t kRunWrites = 32;
constexpr uint64_t kRunBytes = 512 * kKiB;
constexpr double kGoodShareOfBest = 0.85;
constexpr uint64_t kMinBundleBytes = 128 * kKiB;

// A third run of the largest size would not fit into kMaxProbeWear.
constexpr int RoundsOf(uint64_t write_bytes) {
  return write_bytes == kMaxWriteBytes ? kRounds - 1 : kRounds;
}

constexpr uint64_t WritesPerRun(uint64_t write_bytes) {
  return std::clamp<uint64_t>(kRunBytes / write_bytes, 1, kRunWrites);
}

// A host without fallocate writes a new file once, and the probe fills it again.
constexpr uint64_t MostBytesWritten() {
  uint64_t bytes = 2 * kProbeFileBytes + kRounds * kBlockSize;
  for (uint64_t size = kBlockSize; size <= kMaxWriteBytes; size *= 2) {
    bytes += RoundsOf(size) * WritesPerRun(size) * size;
  }
  return bytes;
}
static_assert(MostBytesWritten() <= kMaxProbeWear);

// The lower one if there are two.
template <typename Value>
Value Median(std::vector<Value> values) {
  std::ranges::sort(values);
  return values[(values.size() - 1) / 2];
}

// The first `bytes` of `extents`.
std::vector<Extent> FirstBytesOf(absl::Span<const Extent> extents, uint64_t bytes) {
  std::vector<Extent> first;
  for (const Extent& extent : extents) {
    if (bytes == 0) break;
    bytes -= first.emplace_back(Extent{extent.offset, std::min(extent.bytes, bytes)}).bytes;
  }
  return first;
}

class Prober {
 public:
  Prober(Device& device, absl::Span<const Extent> extents, const ProbeOptions& options)
      : device_(device),
        extents_(
            FirstBytesOf(extents, device.first_write_is_costly() ? kProbeFileBytes : kProbeBytes)),
        options_(options) {
    // Some devices compress what they are given.
    for (size_t offset = 0; offset < noise_.size(); offset += sizeof(uint64_t)) {
      const uint64_t word = random_();
      std::memcpy(noise_.data() + offset, &word, sizeof word);
    }
  }

  uint64_t max_write_bytes() const {
    uint64_t bytes = 0;
    for (const Extent& extent : extents_) bytes = std::clamp(extent.bytes, bytes, kMaxWriteBytes);
    return bytes;
  }

  absl::Status Prepare() {
    if (device_.first_write_is_costly()) {
      for (const Extent& extent : extents_) RETURN_IF_ERROR(Write(extent));
    }
    RETURN_IF_ERROR(device_.Flush());
    return options_.flush_every_write ? absl::OkStatus() : MeasureLeastFlush();
  }

  // In bytes per second.
  absl::StatusOr<double> MeasureRate(uint64_t write_bytes) {
    const std::vector<uint64_t> offsets = ShuffledOffsets(write_bytes);
    const Clock::time_point start = options_.now();
    uint64_t writes = 0;
    do {
      RETURN_IF_ERROR(Write({offsets[writes++ % offsets.size()], write_bytes}));
      if (options_.flush_every_write) RETURN_IF_ERROR(device_.Flush());
    } while (writes < WritesPerRun(write_bytes) && options_.now() - start < kRunTime);
    const Clock::duration writing = std::max(options_.now() - start, Clock::duration(1));
    ASSIGN_OR_RETURN(const Clock::duration flushing, TimeFlush());
    const Seconds elapsed = writing + std::max(flushing - least_flush_, Clock::duration(0));
    return static_cast<double>(writes * write_bytes) / elapsed.count();
  }

 private:
  absl::Status Write(Extent extent) {
    return device_.Write(extent.offset, {noise_.view().substr(0, extent.bytes)});
  }

  absl::StatusOr<Clock::duration> TimeFlush() {
    const Clock::time_point start = options_.now();
    RETURN_IF_ERROR(device_.Flush());
    return options_.now() - start;
  }

  // A run's flush shows the work that the device's own cache has put off. But any flush takes some
  // time, and runs are so short that this would count against the sizes whose runs are shortest.
  absl::Status MeasureLeastFlush() {
    std::vector<Clock::duration> times(kRounds);
    for (Clock::duration& time : times) {
      RETURN_IF_ERROR(Write({extents_.front().offset, kBlockSize}));
      ASSIGN_OR_RETURN(time, TimeFlush());
    }
    least_flush_ = Median(times);
    return absl::OkStatus();
  }

  std::vector<uint64_t> ShuffledOffsets(uint64_t write_bytes) {
    std::vector<uint64_t> offsets;
    for (const Extent& extent : extents_) {
      for (uint64_t start = 0; start + write_bytes <= extent.bytes; start += write_bytes) {
        offsets.push_back(extent.offset + start);
      }
    }
    std::ranges::shuffle(offsets, random_);
    return offsets;
  }

  Device& device_;
  const std::vector<Extent> extents_;
  const ProbeOptions& options_;
  const Buffer noise_{kMaxWriteBytes};
  std::mt19937_64 random_;
  Clock::duration least_flush_{0};
};

}  // namespace

absl::StatusOr<std::vector<ProbePoint>> ProbeWrites(Device& device,
                                                    absl::Span<const Extent> extents,
                                                    const ProbeOptions& options) {
  Prober prober(device, extents, options);
  if (prober.max_write_bytes() < kBlockSize) {
    return Error(ENOSPC, "there is no free space to measure with");
  }
  RETURN_IF_ERROR(prober.Prepare());

  // Each round tries every size, so a passing disturbance spoils one run of several sizes, which
  // their medians hide.
  std::vector<std::vector<double>> rates(std::bit_width(prober.max_write_bytes() / kBlockSize));
  for (int round = 0; round < kRounds; ++round) {
    for (size_t step = 0; step < rates.size() && round < RoundsOf(kBlockSize << step); ++step) {
      options.on_progress(round * rates.size() + step, kRounds * rates.size());
      ASSIGN_OR_RETURN(rates[step].emplace_back(), prober.MeasureRate(kBlockSize << step));
    }
  }
  std::vector<ProbePoint> curve;
  curve.reserve(rates.size());
  for (const std::vector<double>& runs : rates) {
    curve.push_back({kBlockSize << curve.size(), Median(runs)});
  }
  return curve;
}

uint64_t RecommendBundleBytes(absl::Span<const ProbePoint> curve) {
  double best = 0;
  for (const ProbePoint& point : curve) best = std::max(best, point.bytes_per_second);
  for (const ProbePoint& point : curve) {
    if (point.bytes_per_second >= kGoodShareOfBest * best) {
      return std::max(point.write_bytes, kMinBundleBytes);
    }
  }
  return kMinBundleBytes;
}

}  // namespace alphafs
