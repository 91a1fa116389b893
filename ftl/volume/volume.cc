#include "ftl/volume/volume.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/identify.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/tags.h"

namespace alphafs {
namespace {

constexpr absl::string_view kFormatAdvice = "'alphafs format' makes one";
constexpr absl::string_view kHalvesAdvice = "restore both from a backup";

std::string CannotOpen(const std::string& path) { return "cannot open the volume " + Quote(path); }

absl::Status NotAVolume(int error, const std::string& path, absl::string_view reason,
                        absl::string_view advice) {
  return Error(error, absl::StrCat(Quote(path), " is not an alphafs volume: ", reason), advice);
}

// Checks what can be seen without reading the data.
absl::Status CheckMayBeVolume(const std::string& path) {
  struct stat info = {};
  if (stat(path.c_str(), &info) != 0) {
    if (errno != ENOENT) return SystemError(CannotOpen(path));
    return NotAVolume(ENOENT, path, "it does not exist", kFormatAdvice);
  }
  const bool directory = S_ISDIR(info.st_mode);
  if (!directory && !S_ISREG(info.st_mode) && !S_ISBLK(info.st_mode)) {
    return NotAVolume(ENOTBLK, path, "it is no block device, regular file or directory",
                      "name what was given to 'alphafs format'");
  }
  if (eaccess(path.c_str(), directory ? R_OK | X_OK : R_OK) != 0) {
    return Error(
        EACCES, CannotOpen(path) + ": permission denied",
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

// Refuses `device`, the data of the volume at `path`, if it holds no volume. Returns whether the
// volume needs its `map/`.
absl::StatusOr<bool> CheckHoldsVolume(FileDevice& device, const std::string& path, bool bare) {
  const std::string subject = bare ? "it" : Quote(device.path());
  const absl::StatusOr<Superblock> superblock = ReadSuperblock(device);
  if (const std::string foreign = DescribeForeignContents(device); !foreign.empty()) {
    return NotAVolume(
        EMEDIUMTYPE, path,
        absl::StrCat(subject, " holds ", foreign, superblock.ok() ? " in place of one" : ""),
        "'lsblk -f' shows what is where");
  }
  // An upgrade that was cut off leaves a map that is no longer used.
  if (superblock.ok() && superblock->version() > 1) return false;
  if (!bare && PathExists(Join(path, kMapName))) return true;
  if (superblock.ok()) {
    return bare ? NotAVolume(EMEDIUMTYPE, path, "it is only the data of one of format 1",
                             "name the directory that was given to 'alphafs format'")
                : NotAVolume(EMEDIUMTYPE, path, "it has 'data' but no 'map'", kHalvesAdvice);
  }
  // Any other fault of the superblock is that of a volume, and is for its user to report.
  if (ErrnoOf(superblock.status()) != EMEDIUMTYPE) return false;
  return NotAVolume(EMEDIUMTYPE, path, subject + " has no superblock", kFormatAdvice);
}

// Opens the data of the volume `name` without a lock, and fails as Volume::Open would.
absl::StatusOr<std::unique_ptr<FileDevice>> OpenUnlocked(const std::string& name) {
  ASSIGN_OR_RETURN(const std::string path, ResolveTag(name));
  RETURN_IF_ERROR(CheckMayBeVolume(path));
  const bool bare = !PathExists(Join(path, kDataName));
  ASSIGN_OR_RETURN(const std::string data,
                   bare ? absl::StatusOr<std::string>(path) : FindData(path, CannotOpen(path)));
  ASSIGN_OR_RETURN(std::unique_ptr<FileDevice> device, FileDevice::OpenShared(data));
  RETURN_IF_ERROR(CheckHoldsVolume(*device, path, bare).status());
  return device;
}

}  // namespace

bool Volume::Exists(const std::string& name) {
  const int error = ErrnoOf(OpenUnlocked(name).status());
  if (error == 0) return true;
  // Data that is out of reach, such as a device that is not attached, may well hold a volume.
  return error != EMEDIUMTYPE && error != EINVAL && PathExists(Join(name, kDataName));
}

absl::StatusOr<Superblock> Volume::Peek(const std::string& name) {
  ASSIGN_OR_RETURN(const std::unique_ptr<FileDevice> device, OpenUnlocked(name));
  absl::StatusOr<Superblock> superblock = ReadSuperblock(*device);
  RETURN_IF_ERROR(Annotate(superblock.status(), "cannot read " + Quote(name)));
  return superblock;
}

absl::StatusOr<Volume> Volume::Open(const std::string& name, OpenMode mode,
                                    const WaitPolicy& policy) {
  ASSIGN_OR_RETURN(const std::string path, ResolveTag(name));
  RETURN_IF_ERROR(CheckMayBeVolume(path));
  Volume volume;
  const std::string action = CannotOpen(path);
  ASSIGN_OR_RETURN(const SafePath named, SafePath::Resolve(path, action));
  volume.path_ = volume.data_path_ = named.real();
  if (S_ISDIR(named.info().st_mode)) {
    ASSIGN_OR_RETURN(volume.directory_lock_, Lock::Acquire(volume.path_, mode, policy));
    ASSIGN_OR_RETURN(volume.data_path_, FindData(volume.path_, action));
  }
  ASSIGN_OR_RETURN(volume.data_lock_, Lock::Acquire(volume.data_path_, mode, policy));
  ASSIGN_OR_RETURN(volume.device_, FileDevice::Open(volume.data_path_, mode));
  ASSIGN_OR_RETURN(volume.image_lock_, LockImageBehind(*volume.device_, mode, policy));
  ASSIGN_OR_RETURN(const bool needs_map, CheckHoldsVolume(*volume.device_, path, volume.is_bare()));
  if (needs_map) {
    ASSIGN_OR_RETURN(volume.map_, MapDirectory::Open(volume.path_, action));
  }
  return volume;
}

void Volume::Announce(Activity activity, uint32_t mount_tag) {
  for (Lock* lock : {&directory_lock_, &data_lock_, &image_lock_}) {
    lock->Announce(activity, mount_tag);
  }
}

}  // namespace alphafs
