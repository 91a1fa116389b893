// Makes volumes.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "ftl/options.h"
#include "ftl/volume/lock.h"

namespace alphafs {

inline constexpr uint64_t kDefaultVolumeSize = 10 * kGiB;

struct CreateOptions {
  // If absent, all of a block device or of an image that has a length, and else kDefaultVolumeSize.
  std::optional<uint64_t> size;
  std::string data;    // Where a directory's backing file goes; within the directory if empty.
  bool image = false;  // A path that does not exist becomes an image file, and not a directory.
  FormatOptions format;
  uint64_t erase_unit = 0;  // Of the medium. If 0, a block device is asked.
  bool discard = true;      // Tells a block device that its contents are no longer needed.
  // Replaces a volume and overwrites what the backing file holds. Other files are never removed.
  bool force = false;
  std::function<void(absl::string_view stage, uint64_t done_bytes, uint64_t total_bytes)> progress =
      [](absl::string_view, uint64_t, uint64_t) {};
};

// Writes an empty volume to the storage.
using Formatter = std::function<absl::Status(const Storage&, const FormatOptions&)>;

// Durably makes a volume that only its owner can access. It is bare if `path` is a block device or
// a regular file. A failure removes what was made, and an interruption leaves a whole volume or
// none. What `force` replaces is not touched until the space has been allocated.
absl::Status CreateVolume(const std::string& path, const CreateOptions& options,
                          const Formatter& format, const WaitPolicy& policy = {});

}  // namespace alphafs
