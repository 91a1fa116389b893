#include "ftl/volume/sysfs.h"

#include <sys/sysmacros.h>

#include <algorithm>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

constexpr uint64_t kSectorBytes = 512;

std::string DirectoryOf(dev_t device) {
  return absl::StrCat("/sys/dev/block/", major(device), ":", minor(device));
}

std::string ReadAttribute(const std::string& directory, absl::string_view name) {
  return std::string(absl::StripSuffix(ReadWholeFile(Join(directory, name)).value_or(""), "\n"));
}

uint64_t ReadNumber(const std::string& directory, absl::string_view name) {
  uint64_t number = 0;
  return absl::SimpleAtoi(ReadAttribute(directory, name), &number) ? number : 0;
}

std::vector<std::string> NamesIn(const std::string& directory) {
  return ListDirectory(directory).value_or(std::vector<std::string>());
}

}  // namespace

FlashLayout FlashLayoutOf(dev_t device) {
  const std::string own = DirectoryOf(device);
  const std::string disk = PathExists(Join(own, "partition")) ? Join(own, "..") : own;
  // Only the MMC driver knows the unit itself. For other devices the unit of discards is the best
  // hint there is.
  const uint64_t unit = ReadNumber(disk, "device/preferred_erase_size");
  return {.erase_unit = unit != 0 ? unit : ReadNumber(disk, "queue/discard_granularity"),
          .start = ReadNumber(own, "start") * kSectorBytes};
}

std::string ImageBehind(dev_t device) {
  const std::string loop = Join(DirectoryOf(device), "loop");
  return ReadNumber(loop, "offset") == 0 ? ReadAttribute(loop, "backing_file") : "";
}

std::vector<std::string> ListBlockDevices() {
  const std::string all = "/sys/class/block";
  std::vector<std::string> paths;
  for (std::string name : NamesIn(all)) {
    const std::string own = Join(all, name);
    if (ReadNumber(own, "size") == 0 || !NamesIn(Join(own, "holders")).empty()) continue;
    std::ranges::replace(name, '!', '/');
    paths.push_back(Join("/dev", name));
  }
  std::ranges::sort(paths);
  return paths;
}

}  // namespace alphafs
