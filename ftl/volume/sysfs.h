// What sysfs tells of block devices. Where it tells nothing, as in some containers, the results are
// empty or 0.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace alphafs {

// In bytes.
struct FlashLayout {
  uint64_t erase_unit = 0;  // What the medium erases at a time.
  uint64_t start = 0;       // Where a partition starts on the medium.
};

FlashLayout FlashLayoutOf(dev_t device);

// What a loop device, or a partition of one, shows.
struct LoopView {
  std::string loop;    // The path in /dev of the whole loop device.
  std::string image;   // The file behind it.
  uint64_t start = 0;  // In `image`, in bytes.
  uint64_t bytes = 0;
};

std::optional<LoopView> LoopViewOf(dev_t device);

// Of the whole loop devices over the file `image`, under any of its names.
std::vector<LoopView> LoopViewsOver(const std::string& image);

// The paths in /dev of the block devices that have a medium, sorted. The members of an array or of
// another stacked device are left out, since they can show the same bytes as that does.
std::vector<std::string> ListBlockDevices();

}  // namespace alphafs
