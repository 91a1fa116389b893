// A device that keeps what is written to it in memory, on top of another that it only reads. A
// repair can be rehearsed on it. Thread-safe.
#pragma once

#include <cstdint>
#include <string>

#include "absl/container/btree_map.h"
#include "absl/container/node_hash_set.h"
#include "ftl/base/mutex.h"
#include "ftl/device/device.h"

namespace alphafs {

class ShadowDevice final : public Device {
 public:
  explicit ShadowDevice(Device& device) : device_(device) {}

  uint64_t size() const override { return device_.size(); }
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override;
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override;
  absl::Status Flush() override { return absl::OkStatus(); }
  absl::Status Discard(Extent /*extent*/) override { return absl::OkStatus(); }

 private:
  Device& device_;
  Mutex mutex_;  // Held across reads of `device_`.
  // Equal blocks, as the two copies of the map have, share their memory.
  absl::node_hash_set<std::string> contents_ ABSL_GUARDED_BY(mutex_);
  absl::btree_map<uint64_t, const std::string*> written_ ABSL_GUARDED_BY(mutex_);  // By offset.
};

}  // namespace alphafs
