// A Device over a regular file or a block device. It uses direct I/O where the host allows that,
// and its errors name the path.
//
// Thread-safe, except that Resize runs alone.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"
#include "ftl/device/device.h"

namespace alphafs {

enum class OpenMode : uint8_t { kReadOnly, kReadWrite };

using ByteProgress = std::function<void(uint64_t done_bytes, uint64_t total_bytes)>;

class FileDevice final : public Device {
 public:
  // A block device is opened exclusively, so one that is mounted or otherwise in use fails with
  // EBUSY. One that is write-protected fails with EROFS, unless it is only to be read.
  static absl::StatusOr<std::unique_ptr<FileDevice>> Open(const std::string& path, OpenMode mode);
  // For reading only, whoever else is using the device.
  static absl::StatusOr<std::unique_ptr<FileDevice>> OpenShared(const std::string& path);

  uint64_t size() const override { return size_; }
  absl::Status Read(uint64_t offset, absl::Span<char> buffer) override;
  absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) override;
  // Once a flush has failed, all later ones fail too. Linux itself reports a lost write only once.
  absl::Status Flush() override;
  // Fails with ENOTSUP where the host cannot discard.
  absl::Status Discard(Extent extent) override;
  bool first_write_is_costly() const override { return !block_device_; }

  const std::string& path() const { return path_; }
  // For asking the host about the file, and for setting its attributes.
  int fd() const { return fd_.get(); }
  bool is_block_device() const { return block_device_; }
  // Of a block device.
  dev_t device_number() const;
  // False once the host has refused direct I/O.
  bool is_direct() const;

  // Durably gives a file this length with all of it allocated. If there is no room, the file keeps
  // its length and contents. An empty file is also exempted from copy-on-write. On a block device,
  // this only limits the device to its first `bytes`.
  //
  // `segment_size` is the unit in which the caller will discard, or 0 if it will not. `progress` is
  // called where the host is slow to allocate.
  absl::Status Resize(
      uint64_t bytes, uint32_t segment_size = 0,
      const ByteProgress& progress = [](uint64_t, uint64_t) {});

  // What formatting would destroy, such as "a partition table (gpt)". Empty if nothing.
  absl::StatusOr<std::string> DescribeContents();

 private:
  FileDevice(std::string path, UniqueFd fd, bool block_device, uint64_t size);
  static absl::StatusOr<std::unique_ptr<FileDevice>> OpenWith(const std::string& path, int access,
                                                              bool exclusive);

  absl::Status CheckBounds(absl::string_view verb, Extent extent) const;
  absl::Status Failure(absl::string_view verb, uint64_t offset, int error) const;
  // Whether a transfer that failed with `error` is worth another try. Turns direct I/O off if that
  // may be the cause. `fell_back` starts out false, and allows each transfer one such try.
  bool PrepareRetry(int error, bool& fell_back);
  absl::Status Allocate(uint64_t old_length, uint64_t length, uint32_t segment_size,
                        const ByteProgress& progress);
  absl::Status WriteZeros(uint64_t start, uint64_t end, const ByteProgress& progress);

  const std::string path_;
  const UniqueFd fd_;
  const bool block_device_;
  uint64_t size_;

  // Held throughout a flush, so that no flush succeeds while another is finding a lost write.
  Mutex flush_mutex_;
  int flush_error_ ABSL_GUARDED_BY(flush_mutex_) = 0;
};

}  // namespace alphafs
