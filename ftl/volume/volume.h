// A volume on the host. A *bare* volume is a block device or an image file. Any other is a
// directory that holds `data`, which is the backing file or a link to it, and in format 1 also
// `map/`. A Volume object locks the volume against other processes and owns the device. The command
// that opens it owns it, and keeps it for longer than the Ftl that uses its storage. Not
// thread-safe.
//
// Commands go through fs/cli/open_volume.h, which knows about mounts.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/device/file_device.h"
#include "ftl/format/superblock.h"
#include "ftl/options.h"
#include "ftl/volume/lock.h"
#include "ftl/volume/map_directory.h"

namespace alphafs {

inline constexpr char kDataName[] = "data";

class Volume {
 public:
  // Each `name` is a path or a tag; see tags.h.
  //
  // Whether there is a volume, in whatever state and whoever is using it.
  static bool Exists(const std::string& name);
  // The volume's superblock, whoever is using it.
  static absl::StatusOr<Superblock> Peek(const std::string& name);
  // Writes nothing. With kReadOnly, the device cannot be written either.
  static absl::StatusOr<Volume> Open(const std::string& name, OpenMode mode,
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
  absl::Status StopCopyOnWrite(uint32_t segment_size, const ByteProgress& progress);

 private:
  Volume() = default;

  std::string path_;
  std::string data_path_;
  MapDirectory map_;
  Lock directory_lock_;
  Lock data_lock_;  // Also keeps out those who reach the data by another name.
  Lock image_lock_;
  std::unique_ptr<FileDevice> device_;
};

// A one-line warning if the host may run out of space for `device`, the data of `volume`, and an
// empty string otherwise. Holes in the file count only if it was `just_allocated`, since discarding
// makes holes too.
std::string ReservationWarning(const FileDevice& device, const std::string& volume,
                               bool just_allocated);

}  // namespace alphafs
