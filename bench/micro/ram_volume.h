// A fresh volume in memory, so that a benchmark sees the layers' own cost.
#pragma once

#include <cstring>
#include <memory>

#include "ftl/base/check.h"
#include "ftl/device/buffer.h"
#include "ftl/ftl.h"

namespace alphafs {

class RamVolume : Device {
 public:
  explicit RamVolume(uint64_t size) : memory_(size) {
    std::memset(memory_.data(), 0, size);
    const Storage storage{.device = this};
    ALPHAFS_CHECK(Ftl::Format(storage, {}).ok());
    ftl_ = *Ftl::Open(storage, {.background = false});
  }
  ~RamVolume() override { ftl_.reset(); }

  Ftl& ftl() { return *ftl_; }

 private:
  uint64_t size() const override { return memory_.size(); }
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override {
    std::memcpy(buffer.data(), memory_.data() + offset, buffer.size());
    return absl::OkStatus();
  }
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override {
    for (const absl::string_view part : parts)
      offset += part.copy(memory_.data() + offset, part.size());
    return absl::OkStatus();
  }
  absl::Status Flush() override { return absl::OkStatus(); }
  absl::Status Discard(Extent /*extent*/) override { return absl::OkStatus(); }

  Buffer memory_;
  std::unique_ptr<Ftl> ftl_;
};

}  // namespace alphafs
