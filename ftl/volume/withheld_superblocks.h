// A Device that keeps the superblocks that are written to it in memory until Release, and passes on
// all else. Making a volume takes several steps, and through this the device beneath holds no
// volume until the last of them is durable. It borrows that device. Thread-safe.
#pragma once

#include <cstdint>
#include <map>

#include "ftl/base/mutex.h"
#include "ftl/device/buffer.h"
#include "ftl/device/device.h"

namespace alphafs {

class WithheldSuperblocks final : public Device {
 public:
  explicit WithheldSuperblocks(Device& device) : device_(device) {}

  uint64_t size() const override { return device_.size(); }
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override;
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override;
  absl::Status Flush() override { return device_.Flush(); }
  absl::Status Discard(Extent extent) override { return device_.Discard(extent); }
  bool first_write_is_costly() const override { return device_.first_write_is_costly(); }

  // Makes all other writes durable, and then the superblocks.
  absl::Status Release();

 private:
  Device& device_;
  Mutex mutex_;
  std::map<uint64_t, Buffer> withheld_ ABSL_GUARDED_BY(mutex_);  // By offset.
};

}  // namespace alphafs
