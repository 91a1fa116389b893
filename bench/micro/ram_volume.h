// A fresh volume whose data is in memory, so that a benchmark sees the layers' own cost. Its map is
// in a temporary directory.
#pragma once

#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <memory>
#include <string>

#include "ftl/base/check.h"
#include "ftl/device/buffer.h"
#include "ftl/ftl.h"

namespace alphafs {

class RamVolume : Device {
 public:
  explicit RamVolume(uint64_t size) : memory_(size) {
    std::memset(memory_.data(), 0, size);
    ALPHAFS_CHECK(mkdtemp(directory_.data()) != nullptr);
    const Storage storage{this, directory_ + "/map"};
    ALPHAFS_CHECK(Ftl::Format(storage, {}).ok());
    ftl_ = *Ftl::Open(storage, {.background = false});
  }
  ~RamVolume() override {
    ftl_.reset();
    std::filesystem::remove_all(directory_);
  }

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
  std::string directory_ = std::filesystem::temp_directory_path() / "alphafs-bench-XXXXXX";
  std::unique_ptr<Ftl> ftl_;
};

}  // namespace alphafs
