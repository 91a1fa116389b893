#include "ftl/volume/volume.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

absl::Status CheckIsVolume(const std::string& path) {
  constexpr absl::string_view kFormatAdvice = "'alphafs format' makes one";
  const auto not_a_volume = [&](int error, absl::string_view reason) {
    return Error(error, absl::StrCat(Quote(path), " is not an alphafs volume: ", reason));
  };
  struct stat info = {};
  if (stat(path.c_str(), &info) != 0) {
    if (errno != ENOENT) return SystemError("cannot open the volume " + Quote(path));
    return WithAdvice(not_a_volume(ENOENT, "it does not exist"), kFormatAdvice);
  }
  if (!S_ISDIR(info.st_mode)) {
    return not_a_volume(ENOTDIR, "name the directory that was given to 'alphafs format'");
  }
  if (eaccess(path.c_str(), R_OK | X_OK) != 0) {
    return Error(
        EACCES, absl::StrCat("cannot open the volume ", Quote(path), ": permission denied"),
        absl::StrCat("it belongs to user ", info.st_uid, ", so run this as that user or as root"));
  }
  const bool has_data = PathExists(Join(path, kDataName));
  const bool has_map = PathExists(Join(path, kMapName));
  if (has_data && has_map) return absl::OkStatus();
  if (!has_data && !has_map) {
    return WithAdvice(not_a_volume(EMEDIUMTYPE, "it has no 'data' and no 'map'"), kFormatAdvice);
  }
  const char* const reason = has_data ? "it has 'data' but no 'map'" : "it has 'map' but no 'data'";
  return WithAdvice(not_a_volume(EMEDIUMTYPE, reason), "restore both from a backup");
}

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

}  // namespace

bool Volume::Exists(const std::string& path) { return CheckIsVolume(path).ok(); }

absl::StatusOr<Volume> Volume::Open(const std::string& path, OpenMode mode,
                                    const WaitPolicy& policy) {
  RETURN_IF_ERROR(CheckIsVolume(path));
  Volume volume;
  const std::string action = "cannot open the volume " + Quote(path);
  ASSIGN_OR_RETURN(const SafePath directory, SafePath::Resolve(path, action));
  volume.path_ = directory.real();
  ASSIGN_OR_RETURN(volume.directory_lock_, Lock::Acquire(volume.path_, mode, policy));

  ASSIGN_OR_RETURN(const SafePath map, SafePath::Resolve(Join(volume.path_, kMapName), action));
  volume.map_path_ = map.real();
  volume.map_ = PinnedDirectory(map.real());
  if (map.exposed()) {
    ASSIGN_OR_RETURN(const UniqueFd fd, map.Open(O_RDONLY | O_DIRECTORY));
    volume.map_.Pin(fd);
    RETURN_IF_ERROR(CheckMapFiles(map.real(), action));
  }

  const std::string data = Join(volume.path_, kDataName);
  const absl::StatusOr<SafePath> target = SafePath::Resolve(data, action);
  if (target.ok() ? !target->exists() : ErrnoOf(target.status()) == ENOENT) {
    return Error(
        ENOENT,
        absl::StrCat(Quote(data), " links to ", Quote(LinkTarget(data)), ", which is missing"),
        "attach it, or correct the link");
  }
  RETURN_IF_ERROR(target.status());
  volume.data_path_ = target->real();
  ASSIGN_OR_RETURN(volume.data_lock_, Lock::Acquire(volume.data_path_, mode, policy));
  ASSIGN_OR_RETURN(volume.device_, FileDevice::Open(volume.data_path_, mode));
  return volume;
}

void Volume::Announce(Activity activity, uint32_t mount_tag) {
  directory_lock_.Announce(activity, mount_tag);
  data_lock_.Announce(activity, mount_tag);
}

}  // namespace alphafs
