#include "fs/control/backup_file.h"

#include <unistd.h>

#include <algorithm>
#include <utility>

#include "ftl/base/blocking.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/format/superblock.h"

namespace alphafs {
namespace {

class BackupFileDevice final : public Device {
 public:
  explicit BackupFileDevice(UniqueFd file) : file_(std::move(file)) {}

  uint64_t size() const override { return size_; }
  void set_size(uint64_t size) { size_ = size; }

  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override {
    while (!buffer.empty()) {
      const ssize_t count =
          TEMP_FAILURE_RETRY(pread(file_.get(), buffer.data(), buffer.size(), offset));
      if (count <= 0) return SystemError("cannot read the volume", count < 0 ? errno : EINVAL);
      offset += count;
      buffer.remove_prefix(count);
    }
    return absl::OkStatus();
  }
  absl::Status Discard(Extent extent) override {
    char nothing = 0;
    if (pread(file_.get(), &nothing, 1, kBackupReleaseOffset + extent.offset) == 0) {
      return absl::OkStatus();
    }
    return SystemError("cannot give a segment back");
  }
  absl::Status Write(uint64_t /*offset*/, absl::Span<const absl::string_view> /*parts*/) override {
    return Error(EROFS);
  }
  absl::Status Flush() override { return absl::OkStatus(); }

 private:
  const UniqueFd file_;
  uint64_t size_ = kBackupReleaseOffset;  // Until the superblock has been read.
};

}  // namespace

absl::StatusOr<std::string> ReadBackupFile(Device& source, uint64_t offset, size_t bytes) {
  if (offset >= kBackupReleaseOffset) {
    RETURN_IF_ERROR(source.Discard({offset - kBackupReleaseOffset, kBlockSize}));
    return "";
  }
  if (offset >= source.size()) return "";
  AboutToBlock();
  const uint64_t from = RoundDown(offset, kBlockSize);
  const uint64_t until = std::min(RoundUp(offset + bytes, kBlockSize), source.size());
  const Buffer blocks(until - from);
  RETURN_IF_ERROR(source.Read(from, blocks.span().first(until - from)));
  return std::string(blocks.view().substr(0, until - from).substr(offset - from, bytes));
}

absl::StatusOr<std::unique_ptr<Device>> BackupFileAsDevice(UniqueFd file) {
  auto device = std::make_unique<BackupFileDevice>(std::move(file));
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(*device));
  device->set_size(superblock.geometry.size);
  return device;
}

}  // namespace alphafs
