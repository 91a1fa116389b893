#include "ftl/device/probe.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <random>

#include "ftl/base/status.h"
#include "ftl/device/buffer.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxWriteBytes = 8 * kMiB;
constexpr int kRounds = 3;
// A run ends at the first of these limits, which bounds the time on a slow device and the wear on a
// fast one.
constexpr std::chrono::milliseconds kRunTime{80};
constexpr uint64_t kRunBytes = 16 * kMiB;
constexpr double kGoodShareOfBest = 0.85;
constexpr uint64_t kMinBundleBytes = 128 * kKiB;

class Prober {
 public:
  Prober(Device& device, absl::Span<const Extent> extents, const ProbeOptions& options)
      : device_(device), extents_(extents), options_(options) {
    // Some devices compress what they are given.
    for (size_t offset = 0; offset < noise_.size(); offset += sizeof(uint64_t)) {
      const uint64_t word = random_();
      std::memcpy(noise_.data() + offset, &word, sizeof word);
    }
  }

  absl::Status Fill(const Extent& extent) {
    for (uint64_t done = 0; done < extent.bytes; done += noise_.size()) {
      const absl::string_view part = noise_.view().substr(0, extent.bytes - done);
      RETURN_IF_ERROR(device_.Write(extent.offset + done, {part}));
    }
    return absl::OkStatus();
  }

  // In bytes per second.
  absl::StatusOr<double> MeasureRate(uint64_t write_bytes) {
    const std::vector<uint64_t> offsets = ShuffledOffsets(write_bytes);
    const Clock::time_point start = options_.now();
    uint64_t writes = 0;
    do {
      const uint64_t offset = offsets[writes++ % offsets.size()];
      RETURN_IF_ERROR(device_.Write(offset, {noise_.view().substr(0, write_bytes)}));
      if (options_.flush_every_write) RETURN_IF_ERROR(device_.Flush());
    } while (writes * write_bytes < kRunBytes && options_.now() - start < kRunTime);
    RETURN_IF_ERROR(device_.Flush());
    const std::chrono::duration<double> elapsed =
        std::max(options_.now() - start, Clock::duration(1));
    return static_cast<double>(writes * write_bytes) / elapsed.count();
  }

 private:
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
  const absl::Span<const Extent> extents_;
  const ProbeOptions& options_;
  const Buffer noise_{kMaxWriteBytes};
  std::mt19937_64 random_;
};

}  // namespace

absl::StatusOr<std::vector<ProbePoint>> ProbeWrites(Device& device,
                                                    absl::Span<const Extent> extents,
                                                    const ProbeOptions& options) {
  uint64_t max_write_bytes = 0;
  for (const Extent& extent : extents) {
    max_write_bytes = std::clamp(extent.bytes, max_write_bytes, kMaxWriteBytes);
  }
  if (max_write_bytes < kBlockSize) return Error(ENOSPC, "there is no free space to measure with");

  Prober prober(device, extents, options);
  if (device.first_write_is_costly()) {
    for (const Extent& extent : extents) RETURN_IF_ERROR(prober.Fill(extent));
  }
  RETURN_IF_ERROR(device.Flush());

  // Each round tries every size, so a passing disturbance spoils one run of several sizes, which
  // their medians hide.
  std::vector<std::array<double, kRounds>> rates(std::bit_width(max_write_bytes / kBlockSize));
  for (int round = 0; round < kRounds; ++round) {
    for (size_t step = 0; step < rates.size(); ++step) {
      options.on_progress(round * rates.size() + step, kRounds * rates.size());
      ASSIGN_OR_RETURN(rates[step][round], prober.MeasureRate(kBlockSize << step));
    }
  }
  std::vector<ProbePoint> curve;
  for (std::array<double, kRounds>& runs : rates) {
    std::ranges::sort(runs);
    curve.push_back({kBlockSize << curve.size(), runs[kRounds / 2]});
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
