// What sysfs tells of block devices. Where it tells nothing, as in some containers, the results are
// empty or 0.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

namespace alphafs {

// In bytes.
struct FlashLayout {
  uint64_t erase_unit = 0;  // What the medium erases at a time.
  uint64_t start = 0;       // Where a partition starts on the medium.
};

FlashLayout FlashLayoutOf(dev_t device);

// The file that a loop device shows from its first byte on.
std::string ImageBehind(dev_t device);

// The paths in /dev of the block devices that have a medium, sorted. The members of an array or of
// another stacked device are left out, since they can show the same bytes as that does.
std::vector<std::string> ListBlockDevices();

}  // namespace alphafs
