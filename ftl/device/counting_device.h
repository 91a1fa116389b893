// A device that counts the requests to another. Thread-safe.
#pragma once

#include <atomic>

#include "ftl/device/device.h"

namespace alphafs {

class CountingDevice final : public Device {
 public:
  struct Counts {
    std::atomic<uint64_t> reads = 0;
    std::atomic<uint64_t> read_bytes = 0;
    std::atomic<uint64_t> writes = 0;
    std::atomic<uint64_t> written_bytes = 0;
    std::atomic<uint64_t> flushes = 0;
    std::atomic<uint64_t> discarded_bytes = 0;
  };

  explicit CountingDevice(Device& device) : device_(device) {}

  const Counts& counts() const { return counts_; }

  uint64_t size() const override { return device_.size(); }
  bool first_write_is_costly() const override { return device_.first_write_is_costly(); }

  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override {
    ++counts_.reads;
    counts_.read_bytes += buffer.size();
    return device_.Read(offset, buffer);
  }
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override {
    ++counts_.writes;
    for (const absl::string_view part : parts) counts_.written_bytes += part.size();
    return device_.Write(offset, parts);
  }
  absl::Status Flush() override {
    ++counts_.flushes;
    return device_.Flush();
  }
  absl::Status Discard(Extent extent) override {
    absl::Status status = device_.Discard(extent);
    if (status.ok()) counts_.discarded_bytes += extent.bytes;
    return status;
  }

 private:
  Device& device_;
  Counts counts_;
};

}  // namespace alphafs
