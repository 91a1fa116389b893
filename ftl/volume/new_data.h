// The file or block device that is being made into a volume, or into the data of one. It is locked
// while the object lives. A file that the object has made is removed again unless it is kept. Not
// thread-safe.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/device/file_device.h"
#include "ftl/device/safe_path.h"
#include "ftl/format/geometry.h"
#include "ftl/volume/create.h"
#include "ftl/volume/lock.h"

namespace alphafs {

class NewData {
 public:
  explicit NewData(const CreateOptions& options) : options_(options) {}
  ~NewData();

  // Makes the file if there is none. `path` is absolute.
  absl::Status Open(const std::string& path, const WaitPolicy& policy);
  const FileDevice& device() const { return *device_; }

  // Fails if formatting would destroy anything.
  absl::Status CheckIsBlank();
  // Durably puts a volume of `size` bytes there. Warnings call it `volume`.
  absl::Status Format(uint64_t size, const Formatter& format, const std::string& volume);
  void Keep() { made_.reset(); }

 private:
  // Returns the medium's erase unit, or 0, and warns if the partition does not start at one.
  uint64_t FindEraseUnit() const;
  absl::Status Allocate(const Geometry& geometry);
  absl::Status EraseOldContents();
  void Discard();

  const CreateOptions& options_;
  std::optional<SafePath> made_;
  // Closing a block device makes udev look at it, which it does only if it is not locked. So the
  // locks end first.
  std::unique_ptr<FileDevice> device_;
  Lock lock_;
  Lock image_lock_;
};

// The geometry that `format` asks for, but with segments that fill whole erase units where that
// leaves the volume enough of them.
absl::StatusOr<Geometry> ChooseGeometry(uint64_t size, const FormatOptions& format,
                                        uint64_t erase_unit);

}  // namespace alphafs
