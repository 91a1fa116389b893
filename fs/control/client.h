// Reads and writes the files in MOUNTPOINT/.alphafs for a command, which owns the client. It keeps
// nothing open, so it never makes the mount busy. Thread-safe.
#pragma once

#include <sys/types.h>

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "fs/control/options.h"
#include "fs/control/stat_values.h"
#include "ftl/device/device.h"

namespace alphafs {

// Whether `error` is what a mount answers once its daemon has died.
bool MeansStaleMount(int error);

class ControlClient {
 public:
  // Finds the mount at or above `path`. If that is a bind mount of a part of the filesystem, finds
  // another mount that shows the root directory.
  static absl::StatusOr<ControlClient> Open(const std::string& path);

  const std::string& mountpoint() const { return mountpoint_; }

  dev_t device() const { return device_; }

  // `file` is a name in .alphafs.
  absl::StatusOr<std::string> Read(absl::string_view file) const;
  absl::StatusOr<StatValues> ReadStats() const;
  absl::StatusOr<MountOptions> ReadOptions() const;

  // Writes `text` to the file `control` in one piece. Does nothing if `text` is empty.
  absl::Status Send(absl::string_view text) const;
  // Opens the file `backup`, which keeps the mount busy for as long as the result lives.
  absl::StatusOr<std::unique_ptr<Device>> BeginBackup() const;

 private:
  ControlClient(std::string mountpoint, dev_t device)
      : mountpoint_(std::move(mountpoint)), device_(device) {}

  std::string mountpoint_;
  dev_t device_;
};

}  // namespace alphafs
