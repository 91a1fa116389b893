#include "ftl/volume/map_directory.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <linux/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// Refuses links and special files in a map that another user can change. RocksDB opens and
// overwrites a map's files by name, whatever they are.
absl::Status CheckMapFiles(const std::string& map, const std::string& action) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(map));
  for (const std::string& name : names) {
    const std::string path = Join(map, name);
    ASSIGN_OR_RETURN(const SafePath file, SafePath::Resolve(path, action));
    if (file.real() != path || !(S_ISREG(file.info().st_mode) || S_ISDIR(file.info().st_mode))) {
      return Error(EACCES, absl::StrCat(action, ": ", Quote(path), " is not a regular file"),
                   "move it away");
    }
  }
  return absl::OkStatus();
}

bool IsMapFile(const std::string& name) {
  constexpr const char* kPatterns[] = {
      "CURRENT",         "IDENTITY",       "LOCK",       "LOG",        "LOG.old.[0-9]*",
      "MANIFEST-[0-9]*", "OPTIONS-[0-9]*", "[0-9]*.sst", "[0-9]*.log", "[0-9]*.dbtmp"};
  return std::ranges::any_of(
      kPatterns, [&](const char* pattern) { return fnmatch(pattern, name.c_str(), 0) == 0; });
}

// The files of the map at `path`, or an error if it holds anything else.
absl::StatusOr<std::vector<std::string>> ListMap(const std::string& path) {
  if (!PathExists(path) || !LinkTarget(path).empty()) return std::vector<std::string>();
  ASSIGN_OR_RETURN(std::vector<std::string> names, ListDirectory(path));
  const auto foreign = std::ranges::find_if_not(names, IsMapFile);
  if (foreign == names.end()) return names;
  return Error(ENOTEMPTY, Quote(Join(path, *foreign)) + " is no part of a volume", "move it away");
}

}  // namespace

absl::StatusOr<MapDirectory> MapDirectory::Open(const std::string& volume,
                                                const std::string& action) {
  ASSIGN_OR_RETURN(const SafePath found, SafePath::Resolve(Join(volume, kMapName), action));
  MapDirectory map;
  map.real_path_ = map.pinned_path_ = found.real();
  if (found.exposed()) {
    ASSIGN_OR_RETURN(const UniqueFd fd, found.Open(O_RDONLY | O_DIRECTORY));
    map.Pin(fd);
    RETURN_IF_ERROR(CheckMapFiles(found.real(), action));
  }
  return map;
}

// Makes pinned_path() lead to `directory` whatever is renamed above it, if /proc is mounted. With
// CAP_SYS_ADMIN and Linux 5.14, no symbolic link within the directory is followed either.
void MapDirectory::Pin(const UniqueFd& directory) {
  // A bind mount that is attached nowhere, and disappears when its descriptor is closed.
  pin_ = UniqueFd(syscall(SYS_open_tree, directory.get(), "",
                          AT_EMPTY_PATH | OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC));
  mount_attr change = {.attr_set = MOUNT_ATTR_NOSYMFOLLOW};
  if (!pin_.valid() ||
      syscall(SYS_mount_setattr, pin_.get(), "", AT_EMPTY_PATH, &change, sizeof change) != 0) {
    pin_ = UniqueFd(fcntl(directory.get(), F_DUPFD_CLOEXEC, 0));
  }
  if (PathExists(PathOfDescriptor(pin_.get()))) pinned_path_ = PathOfDescriptor(pin_.get());
}

absl::StatusOr<uint64_t> MapDirectory::Bytes() const {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(pinned_path_));
  uint64_t bytes = 0;
  for (const std::string& name : names) {
    struct stat file = {};
    if (stat(Join(pinned_path_, name).c_str(), &file) == 0) bytes += file.st_size;
  }
  return bytes;
}

absl::Status CheckMapIsRemovable(const std::string& parent) {
  return ListMap(Join(parent, kMapName)).status();
}

absl::Status RemoveMap(const UniqueFd& directory, const std::string& parent) {
  const std::string path = Join(parent, kMapName);
  ASSIGN_OR_RETURN(const std::vector<std::string> names, ListMap(path));
  const UniqueFd map = OpenSubdirectory(directory, kMapName);
  for (const std::string& name : names) RETURN_IF_ERROR(RemoveAt(map, Join(path, name)));
  return RemoveAt(directory, path);
}

}  // namespace alphafs
