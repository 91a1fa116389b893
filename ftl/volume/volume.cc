#include "ftl/volume/volume.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/identify.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

constexpr absl::string_view kFormatAdvice = "'alphafs format' makes one";
constexpr absl::string_view kHalvesAdvice = "restore both from a backup";

absl::Status NotAVolume(int error, const std::string& path, absl::string_view reason,
                        absl::string_view advice) {
  return Error(error, absl::StrCat(Quote(path), " is not an alphafs volume: ", reason), advice);
}

// Checks what can be seen without reading the data.
absl::Status CheckMayBeVolume(const std::string& path) {
  struct stat info = {};
  if (stat(path.c_str(), &info) != 0) {
    if (errno != ENOENT) return SystemError("cannot open the volume " + Quote(path));
    return NotAVolume(ENOENT, path, "it does not exist", kFormatAdvice);
  }
  const bool directory = S_ISDIR(info.st_mode);
  if (!directory && !S_ISREG(info.st_mode) && !S_ISBLK(info.st_mode)) {
    return NotAVolume(ENOTBLK, path, "it is no block device, regular file or directory",
                      "name what was given to 'alphafs format'");
  }
  if (eaccess(path.c_str(), directory ? R_OK | X_OK : R_OK) != 0) {
    return Error(
        EACCES, absl::StrCat("cannot open the volume ", Quote(path), ": permission denied"),
        absl::StrCat("it belongs to user ", info.st_uid, ", so run this as that user or as root"));
  }
  if (!directory || PathExists(Join(path, kDataName))) return absl::OkStatus();
  return PathExists(Join(path, kMapName))
             ? NotAVolume(EMEDIUMTYPE, path, "it has 'map' but no 'data'", kHalvesAdvice)
             : NotAVolume(EMEDIUMTYPE, path, "it has no 'data'", kFormatAdvice);
}

// The real path of the backing file of the directory `volume`.
absl::StatusOr<std::string> FindData(const std::string& volume, const std::string& action) {
  const std::string data = Join(volume, kDataName);
  const absl::StatusOr<SafePath> target = SafePath::Resolve(data, action);
  if (target.ok() ? !target->exists() : ErrnoOf(target.status()) == ENOENT) {
    return Error(
        ENOENT,
        absl::StrCat(Quote(data), " links to ", Quote(LinkTarget(data)), ", which is missing"),
        "attach it, or correct the link");
  }
  RETURN_IF_ERROR(target.status());
  return target->real();
}

}  // namespace

bool Volume::Exists(const std::string& path) {
  if (!CheckMayBeVolume(path).ok()) return false;
  const bool bare = !PathExists(Join(path, kDataName));
  if (!bare && PathExists(Join(path, kMapName))) return true;
  const absl::StatusOr<Superblock> superblock = PeekSuperblock(bare ? path : Join(path, kDataName));
  if (superblock.ok()) return bare || superblock->version() > 1;
  const int error = ErrnoOf(superblock.status());
  return error != EMEDIUMTYPE && error != EINVAL;
}

absl::StatusOr<Volume> Volume::Open(const std::string& path, OpenMode mode,
                                    const WaitPolicy& policy) {
  RETURN_IF_ERROR(CheckMayBeVolume(path));
  Volume volume;
  const std::string action = "cannot open the volume " + Quote(path);
  ASSIGN_OR_RETURN(const SafePath named, SafePath::Resolve(path, action));
  volume.path_ = volume.data_path_ = named.real();
  if (S_ISDIR(named.info().st_mode)) {
    ASSIGN_OR_RETURN(volume.directory_lock_, Lock::Acquire(volume.path_, mode, policy));
    ASSIGN_OR_RETURN(volume.data_path_, FindData(volume.path_, action));
  }
  ASSIGN_OR_RETURN(volume.data_lock_, Lock::Acquire(volume.data_path_, mode, policy));
  ASSIGN_OR_RETURN(volume.device_, FileDevice::Open(volume.data_path_, mode));
  ASSIGN_OR_RETURN(const bool needs_map, volume.Identify(path));
  if (needs_map) {
    ASSIGN_OR_RETURN(volume.map_, MapDirectory::Open(volume.path_, action));
  }
  return volume;
}

absl::StatusOr<bool> Volume::Identify(const std::string& name) const {
  const std::string subject = is_bare() ? "it" : Quote(data_path_);
  const absl::StatusOr<Superblock> superblock = ReadSuperblock(*device_);
  if (const std::string foreign = DescribeForeignContents(*device_); !foreign.empty()) {
    return NotAVolume(
        EMEDIUMTYPE, name,
        absl::StrCat(subject, " holds ", foreign, superblock.ok() ? " in place of one" : ""),
        "'lsblk -f' shows what is where");
  }
  // An upgrade that was cut off leaves a map that is no longer used.
  if (superblock.ok() && superblock->version() > 1) return false;
  if (!is_bare() && PathExists(Join(path_, kMapName))) return true;
  if (superblock.ok()) {
    return is_bare() ? NotAVolume(EMEDIUMTYPE, name, "it is only the data of one of format 1",
                                  "name the directory that was given to 'alphafs format'")
                     : NotAVolume(EMEDIUMTYPE, name, "it has 'data' but no 'map'", kHalvesAdvice);
  }
  // Any other fault of the superblock is that of a volume, and is for its user to report.
  if (ErrnoOf(superblock.status()) != EMEDIUMTYPE) return false;
  return NotAVolume(EMEDIUMTYPE, name, subject + " has no superblock", kFormatAdvice);
}

void Volume::Announce(Activity activity, uint32_t mount_tag) {
  if (!is_bare()) directory_lock_.Announce(activity, mount_tag);
  data_lock_.Announce(activity, mount_tag);
}

}  // namespace alphafs
