// A volume on the host: a directory that holds `data`, the backing file or a link to it, and
// `map/`, the database. These are the volume's two halves. A Volume object locks both against other
// processes and owns the device. The command that opens it owns it, and keeps it for longer than
// the Ftl that uses its storage. Not thread-safe.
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
#include "ftl/volume/pinned_directory.h"

namespace alphafs {

inline constexpr char kDataName[] = "data";
inline constexpr char kMapName[] = "map";
inline constexpr uint64_t kDefaultVolumeSize = 10 * kGiB;

using CopyProgress = std::function<void(uint64_t done_bytes, uint64_t total_bytes)>;

class Volume {
 public:
  // Whether `path` has both halves of a volume, in whatever state.
  static bool Exists(const std::string& path);
  // Writes nothing. With kReadOnly, the device cannot be written either.
  static absl::StatusOr<Volume> Open(const std::string& path, OpenMode mode,
                                     const WaitPolicy& policy = {});

  // Absolute, and without symbolic links.
  const std::string& path() const { return path_; }
  const std::string& data_path() const { return data_path_; }
  const std::string& map_path() const { return map_path_; }

  FileDevice& device() const { return *device_; }
  Storage storage() const {
    return {.device = device_.get(), .map_path = map_.path(), .map_name = map_path_};
  }

  // Tells processes that wait for the volume what this one is doing.
  void Announce(Activity activity, uint32_t mount_tag = 0);

  // If the host copies `data` on write but can exempt a new file from that, replaces `data` with an
  // exempt copy. Earlier results of device() and storage() then become invalid. If no copy can be
  // made, logs why and changes nothing.
  absl::Status StopCopyOnWrite(uint32_t segment_size, const CopyProgress& progress);

 private:
  Volume() = default;

  std::string path_;
  std::string data_path_;
  std::string map_path_;
  PinnedDirectory map_;
  Lock directory_lock_;
  Lock data_lock_;  // Keeps out a second directory that links to the same data.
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
