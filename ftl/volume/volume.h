// A volume on the host. A *bare* volume is a block device or an image file. Any other is a
// directory that holds `data`, which is the backing file or a link to it, and in format 1 also
// `map/`. A Volume object locks the volume against other processes and owns the device. The command
// that opens it owns it, and keeps it for longer than the Ftl that uses its storage. Not
// thread-safe.
//
// Commands go through fs/cli/open_volume.h, which knows about mounts.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/device/file_device.h"
#include "ftl/options.h"
#include "ftl/volume/lock.h"
#include "ftl/volume/map_directory.h"

namespace alphafs {

inline constexpr char kDataName[] = "data";
inline constexpr uint64_t kDefaultVolumeSize = 10 * kGiB;

using CopyProgress = std::function<void(uint64_t done_bytes, uint64_t total_bytes)>;

class Volume {
 public:
  // Whether `path` holds a volume, in whatever state and whoever is using it.
  static bool Exists(const std::string& path);
  // Writes nothing. With kReadOnly, the device cannot be written either.
  static absl::StatusOr<Volume> Open(const std::string& path, OpenMode mode,
                                     const WaitPolicy& policy = {});

  // These are absolute, and without symbolic links.
  const std::string& path() const { return path_; }
  // The same as path() for a bare volume.
  const std::string& data_path() const { return data_path_; }
  // Empty unless the volume is of format 1.
  const std::string& map_path() const { return map_.real_path(); }

  bool is_bare() const { return path_ == data_path_; }
  FileDevice& device() const { return *device_; }
  const MapDirectory& map_directory() const { return map_; }
  Storage storage() const {
    return {.device = device_.get(), .map_path = map_.pinned_path(), .map_name = map_path()};
  }

  // Tells processes that wait for the volume what this one is doing.
  void Announce(Activity activity, uint32_t mount_tag = 0);

  // If the host copies `data` on write but can exempt a new file from that, replaces `data` with an
  // exempt copy. Earlier results of device() and storage() then become invalid. If no copy can be
  // made, logs why and changes nothing.
  absl::Status StopCopyOnWrite(uint32_t segment_size, const CopyProgress& progress);

 private:
  Volume() = default;

  // Refuses a device that holds no volume, and returns whether the volume needs `map/`. `name` is
  // the path as the user gave it.
  absl::StatusOr<bool> Identify(const std::string& name) const;

  std::string path_;
  std::string data_path_;
  MapDirectory map_;
  Lock directory_lock_;
  Lock data_lock_;  // Also keeps out those who reach the data by another name.
  std::unique_ptr<FileDevice> device_;
};

// A one-line warning if the host may run out of space for `device`, the data of `volume`, and an
// empty string otherwise. Holes in the file count only if it was `just_allocated`, since discarding
// makes holes too.
std::string ReservationWarning(const FileDevice& device, const std::string& volume,
                               bool just_allocated);

struct CreateOptions {
  std::optional<uint64_t> size;  // If absent, all of a block device or kDefaultVolumeSize.
  std::string data;              // Where the backing file goes; within the volume if empty.
  FormatOptions format;
  // Replaces a volume and overwrites what `data` holds. Other files are never removed.
  bool force = false;
};

// Durably makes a volume that only its owner can access; `format` fills its storage. A failure
// removes what was made. What `force` replaces is not touched until the space has been allocated.
absl::Status CreateVolume(const std::string& path, const CreateOptions& options,
                          const std::function<absl::Status(const Storage&)>& format,
                          const WaitPolicy& policy = {});

}  // namespace alphafs
