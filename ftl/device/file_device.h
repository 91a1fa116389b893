// A Device over a regular file or a block device. It bypasses the host's cache where the host
// allows that, and its errors name the path.
//
// Thread-safe, except that Resize and EraseSignatures run alone.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"
#include "ftl/device/device.h"

namespace alphafs {

enum class OpenMode : uint8_t { kReadOnly, kReadWrite };

class FileDevice final : public Device {
 public:
  // A block device is claimed, so one that is mounted or otherwise in use fails with EBUSY.
  static absl::StatusOr<std::unique_ptr<FileDevice>> Open(const std::string& path, OpenMode mode);

  uint64_t size() const override { return size_; }
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override;
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override;
  // Linux reports a lost write to one flush only. Here all that follow fail too.
  absl::Status Flush() override;
  // ENOTSUP where the host cannot.
  absl::Status Discard(Extent extent) override;
  bool first_write_is_costly() const override { return !block_device_; }

  // For asking the host about the file, and for setting its attributes.
  int fd() const { return fd_.get(); }
  bool is_block_device() const { return block_device_; }
  // False once the host has refused direct I/O.
  bool is_direct() const;

  // Durably gives a file this length with all of it allocated, or fails and leaves its length and
  // content alone. Of a block device, uses only the first `bytes` from now on. An empty file is
  // exempted from copy-on-write. Discard is going to be given multiples of `segment_size`.
  absl::Status Resize(uint64_t bytes, uint32_t segment_size = 0);

  // What formatting would destroy, such as "a partition table (gpt)". Empty if nothing.
  absl::StatusOr<std::string> DescribeContents();
  // Erases the marks by which other programs would recognize a filesystem or a partition table.
  absl::Status EraseSignatures();

 private:
  FileDevice(std::string path, UniqueFd fd, bool block_device, uint64_t size);

  absl::Status CheckBounds(absl::string_view verb, Extent extent) const;
  absl::Status Failure(absl::string_view verb, uint64_t offset, int error) const;
  // Whether a transfer that failed with `error` is worth another try.
  bool Recover(int error, bool& fell_back);
  absl::Status Allocate(uint64_t old_length, uint64_t length, uint32_t segment_size);

  const std::string path_;
  const UniqueFd fd_;
  const bool block_device_;
  uint64_t size_;

  Mutex flush_mutex_;
  int flush_error_ ABSL_GUARDED_BY(flush_mutex_) = 0;
};

}  // namespace alphafs
