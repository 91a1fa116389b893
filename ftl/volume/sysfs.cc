#include "ftl/volume/sysfs.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "ftl/base/text.h"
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

// The directory of the whole device, given that of itself or of a partition.
std::string DiskOf(const std::string& own) {
  return PathExists(Join(own, "partition")) ? Join(own, "..") : own;
}

std::optional<LoopView> LoopViewAt(const std::string& own) {
  const std::string disk = DiskOf(own);
  std::string image = ReadAttribute(disk, "loop/backing_file");
  if (image.empty()) return std::nullopt;
  const std::string real = ResolvePath(disk).value_or(disk);
  return LoopView{
      .loop = Join("/dev", BaseName(real)),
      .image = std::move(image),
      .start = ReadNumber(disk, "loop/offset") + ReadNumber(own, "start") * kSectorBytes,
      .bytes = ReadNumber(own, "size") * kSectorBytes};
}

bool AreOneFile(const std::string& first, const std::string& second) {
  struct stat a = {};
  struct stat b = {};
  return stat(first.c_str(), &a) == 0 && stat(second.c_str(), &b) == 0 && a.st_dev == b.st_dev &&
         a.st_ino == b.st_ino;
}

}  // namespace

FlashLayout FlashLayoutOf(dev_t device) {
  const std::string own = DirectoryOf(device);
  const std::string disk = DiskOf(own);
  // Only the MMC driver knows the unit itself. For other devices the unit of discards is the best
  // hint there is.
  const uint64_t unit = ReadNumber(disk, "device/preferred_erase_size");
  return {.erase_unit = unit != 0 ? unit : ReadNumber(disk, "queue/discard_granularity"),
          .start = ReadNumber(own, "start") * kSectorBytes};
}

std::optional<LoopView> LoopViewOf(dev_t device) { return LoopViewAt(DirectoryOf(device)); }

std::vector<LoopView> LoopViewsOver(const std::string& image) {
  const std::string disks = "/sys/block";
  std::vector<LoopView> views;
  for (const std::string& name : NamesIn(disks)) {
    std::optional<LoopView> view = LoopViewAt(Join(disks, name));
    if (view && AreOneFile(view->image, image)) views.push_back(*std::move(view));
  }
  return views;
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
