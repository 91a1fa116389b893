// Every change to a volume's directory goes through an open descriptor and not through a path,
// which the owner of a directory on it could redirect.
#include "ftl/volume/create.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdio>
#include <optional>
#include <vector>

#include "ftl/base/status.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/map_directory.h"
#include "ftl/volume/new_data.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/volume.h"

namespace alphafs {
namespace {

// Exists while a directory is being made into a volume. It tells a later attempt that `data` is
// only what this one left, and holds a new `data` that is to replace another.
constexpr char kStagingName[] = "format-in-progress";
constexpr mode_t kPrivateDirectory = 0700;

absl::Status NotPartOfVolume(int error, const std::string& path) {
  return Error(error, Quote(path) + " is no part of a volume", "move it away");
}

absl::Status AlreadyAVolume(const std::string& path) {
  return Error(EEXIST, Quote(path) + " already holds a volume", "--force erases it");
}

// A mistyped name of a device must not become a file or a directory in memory.
absl::Status CheckIsNoMissingDevice(const std::string& path) {
  if (!IsWithin(path, "/dev") || IsWithin(path, "/dev/shm") || PathExists(path)) {
    return absl::OkStatus();
  }
  return Error(ENOENT, "there is no device " + Quote(path), "'lsblk' lists them");
}

bool IsSameFile(const std::string& first, const std::string& second) {
  struct stat a = {};
  struct stat b = {};
  return stat(first.c_str(), &a) == 0 && stat(second.c_str(), &b) == 0 && a.st_dev == b.st_dev &&
         a.st_ino == b.st_ino;
}

absl::Status CreateBareVolume(const std::string& path, const CreateOptions& options,
                              const Formatter& format, const WaitPolicy& policy) {
  if (!options.data.empty()) {
    return Error(ENOTDIR, Quote(path) + " is not a directory",
                 "name one for the volume, or leave out --data");
  }
  NewData data(options);
  RETURN_IF_ERROR(data.Open(path, policy));
  if (!options.force) {
    RETURN_IF_ERROR(Volume::Exists(path) ? AlreadyAVolume(path) : data.CheckIsBlank());
  }
  const FileDevice& device = data.device();
  const bool has_size = device.is_block_device() || device.size() > 0;
  const uint64_t size = options.size.value_or(has_size ? device.size() : kDefaultVolumeSize);
  RETURN_IF_ERROR(data.Format(size, format, path));
  data.Keep();
  return absl::OkStatus();
}

// One attempt to make a directory into a volume. If Run does not finish, the destructor removes
// what it has made.
class DirectoryCreation {
 public:
  DirectoryCreation(const std::string& path, const CreateOptions& options, const WaitPolicy& policy)
      : path_(path), options_(options), policy_(policy) {}
  ~DirectoryCreation();

  absl::Status Run(const Formatter& format);

 private:
  absl::Status MakeAndLockDirectory();
  absl::Status CheckDirectoryContents();
  absl::Status MakeEmptyStaging();
  absl::Status EmptyStaging();
  absl::Status OpenAndLockData();
  absl::Status MoveIntoPlace();

  const std::string path_;
  const CreateOptions& options_;
  const WaitPolicy& policy_;
  const std::string data_ = Join(path_, kDataName);
  const std::string map_ = Join(path_, kMapName);
  const std::string staging_ = Join(path_, kStagingName);
  const std::string staged_data_ = Join(staging_, kDataName);
  const std::string action_ = "cannot make a volume in " + Quote(path_);

  bool holds_other_files_ = false;
  bool interrupted_before_ = false;  // An earlier attempt left its staging directory.
  UniqueFd directory_;
  UniqueFd staging_directory_;
  std::optional<SafePath> made_directory_;
  bool finished_ = false;

  std::vector<Lock> locks_;
  std::optional<NewData> new_data_;
};

DirectoryCreation::~DirectoryCreation() {
  if (finished_) return;
  new_data_.reset();
  if (staging_directory_.valid()) {
    EmptyStaging().IgnoreError();
    RemoveAt(directory_, staging_).IgnoreError();
  }
  if (made_directory_) made_directory_->Remove().IgnoreError();
}

absl::Status DirectoryCreation::Run(const Formatter& format) {
  RETURN_IF_ERROR(MakeAndLockDirectory());
  RETURN_IF_ERROR(CheckDirectoryContents());
  RETURN_IF_ERROR(MakeEmptyStaging());
  RETURN_IF_ERROR(OpenAndLockData());
  const FileDevice& device = new_data_->device();
  const uint64_t size =
      options_.size.value_or(device.is_block_device() ? device.size() : kDefaultVolumeSize);
  RETURN_IF_ERROR(new_data_->Format(size, format, path_));
  return MoveIntoPlace();
}

absl::Status DirectoryCreation::MakeAndLockDirectory() {
  if (!PathExists(path_)) {
    ASSIGN_OR_RETURN(SafePath missing,
                     SafePath::Resolve(path_, "cannot make the directory " + Quote(path_)));
    const absl::Status made = missing.MakeDirectory(kPrivateDirectory);
    if (ErrnoOf(made) != EEXIST) RETURN_IF_ERROR(made);
    if (made.ok()) made_directory_ = std::move(missing);
  }
  ASSIGN_OR_RETURN(const SafePath directory, SafePath::Resolve(path_, action_));
  if (directory.exists() && !S_ISDIR(directory.info().st_mode)) {
    return Error(ENOTDIR, Quote(path_) + " is not a directory");
  }
  ASSIGN_OR_RETURN(directory_, directory.Open(O_RDONLY | O_DIRECTORY));
  absl::StatusOr<Lock> lock = Lock::Acquire(path_, OpenMode::kReadWrite, policy_);
  // Another process has locked the new directory first, so this one must not remove it.
  if (!lock.ok()) made_directory_.reset();
  ASSIGN_OR_RETURN(locks_.emplace_back(), std::move(lock));
  return absl::OkStatus();
}

absl::Status DirectoryCreation::CheckDirectoryContents() {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(path_));
  holds_other_files_ = std::ranges::any_of(names, [](const std::string& name) {
    return name != kDataName && name != kMapName && name != kStagingName && name != "lost+found";
  });
  interrupted_before_ = PathExists(staging_) && !PathExists(map_);
  if (!options_.force) {
    if (Volume::Exists(path_)) return AlreadyAVolume(path_);
    if (holds_other_files_ || PathExists(map_) || (PathExists(data_) && !interrupted_before_)) {
      return Error(ENOTEMPTY, Quote(path_) + " is not empty", "choose another place, or --force");
    }
  }
  if (struct stat info = {}; lstat(data_.c_str(), &info) == 0 && S_ISDIR(info.st_mode)) {
    return NotPartOfVolume(EISDIR, data_);
  }
  return CheckMapIsRemovable(path_);
}

absl::Status DirectoryCreation::MakeEmptyStaging() {
  if (mkdirat(directory_.get(), kStagingName, kPrivateDirectory) != 0 && errno != EEXIST) {
    return SystemError(action_);
  }
  staging_directory_ = OpenSubdirectory(directory_, kStagingName);
  if (!staging_directory_.valid()) {
    return errno == ENOTDIR ? NotPartOfVolume(ENOTDIR, staging_) : SystemError(action_);
  }
  return EmptyStaging();
}

absl::Status DirectoryCreation::EmptyStaging() {
  RETURN_IF_ERROR(RemoveAt(staging_directory_, staged_data_));
  return RemoveMap(staging_directory_, staging_);
}

absl::Status DirectoryCreation::OpenAndLockData() {
  // If `data` is a link, its target is overwritten only if --data names it again. A new file that
  // is to replace the link therefore starts out in the staging directory.
  const bool linked = !LinkTarget(data_).empty();
  std::string target = linked ? staged_data_ : data_;
  if (!options_.data.empty()) {
    ASSIGN_OR_RETURN(target, AbsolutePath(options_.data));
    RETURN_IF_ERROR(CheckIsNoMissingDevice(target));
  }
  if (!linked && PathExists(data_) && !IsSameFile(data_, target)) {
    ASSIGN_OR_RETURN(locks_.emplace_back(), Lock::Acquire(data_, OpenMode::kReadOnly, policy_));
  }
  RETURN_IF_ERROR(new_data_.emplace(options_).Open(target, policy_));
  if (options_.force || (interrupted_before_ && options_.data.empty())) return absl::OkStatus();
  return new_data_->CheckIsBlank();
}

absl::Status DirectoryCreation::MoveIntoPlace() {
  // Hosts such as FAT have no permissions to set.
  if (!holds_other_files_) fchmod(directory_.get(), kPrivateDirectory);
  if (const std::string& target = new_data_->device().path(); !IsSameFile(data_, target)) {
    const int from = staging_directory_.get();
    if ((target != staged_data_ && symlinkat(target.c_str(), from, kDataName) != 0) ||
        renameat(from, kDataName, directory_.get(), kDataName) != 0) {
      return SystemError("cannot finish the volume " + Quote(path_));
    }
  }
  new_data_->Keep();
  finished_ = true;
  // The map of a replaced volume goes only once its data is gone for good.
  RETURN_IF_ERROR(SyncDirectory(path_));
  RETURN_IF_ERROR(RemoveMap(directory_, path_));
  RETURN_IF_ERROR(RemoveAt(directory_, staging_));
  RETURN_IF_ERROR(SyncDirectory(path_));
  return SyncParentOf(path_);
}

}  // namespace

absl::Status CreateVolume(const std::string& path, const CreateOptions& options,
                          const Formatter& format, const WaitPolicy& policy) {
  ASSIGN_OR_RETURN(const std::string absolute, AbsolutePath(path));
  RETURN_IF_ERROR(ChooseGeometry(options.size.value_or(kDefaultVolumeSize), options.format,
                                 /*erase_unit=*/0)
                      .status());
  RETURN_IF_ERROR(CheckIsNoMissingDevice(absolute));
  struct stat info = {};
  const bool exists = stat(absolute.c_str(), &info) == 0;
  if (options.image && S_ISDIR(info.st_mode)) {
    return Error(EISDIR, Quote(absolute) + " is a directory", "name a file, or leave out --image");
  }
  if (options.image || (exists && !S_ISDIR(info.st_mode))) {
    return CreateBareVolume(absolute, options, format, policy);
  }
  return DirectoryCreation(absolute, options, policy).Run(format);
}

}  // namespace alphafs
