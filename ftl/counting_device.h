// Counts all that crosses the boundary to a device. Thread-safe.
#pragma once

#include <atomic>

#include "ftl/device/device.h"
#include "ftl/options.h"

namespace alphafs {

class CountingDevice final : public Device {
 public:
  explicit CountingDevice(Device& device) : device_(device) {}

  uint64_t size() const override { return device_.size(); }
  bool first_write_is_costly() const override { return device_.first_write_is_costly(); }

  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override {
    ++reads_;
    read_bytes_ += buffer.size();
    return device_.Read(offset, buffer);
  }
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override {
    ++writes_;
    for (const absl::string_view part : parts) written_bytes_ += part.size();
    return device_.Write(offset, parts);
  }
  absl::Status Flush() override {
    ++flushes_;
    return device_.Flush();
  }
  absl::Status Discard(Extent extent) override {
    absl::Status status = device_.Discard(extent);
    if (status.ok()) discarded_bytes_ += extent.bytes;
    return status;
  }

  void AddTo(FtlStats& stats) const {
    stats.device_reads = reads_;
    stats.device_read_bytes = read_bytes_;
    stats.device_writes = writes_;
    stats.device_bytes = written_bytes_;
    stats.device_flushes = flushes_;
    stats.discarded_bytes = discarded_bytes_;
  }

 private:
  Device& device_;
  std::atomic<uint64_t> reads_ = 0;
  std::atomic<uint64_t> read_bytes_ = 0;
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<uint64_t> written_bytes_ = 0;
  std::atomic<uint64_t> flushes_ = 0;
  std::atomic<uint64_t> discarded_bytes_ = 0;
};

}  // namespace alphafs
