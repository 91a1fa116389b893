// CreateVolume.
//
// The map is made in a staging directory and moved into place last, so a directory never looks like
// a volume before it is one. Every change goes through an open directory and not through a path,
// which the owner of a directory on it could redirect.
#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdio>
#include <optional>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/device/copy_on_write.h"
#include "ftl/device/safe_path.h"
#include "ftl/device/signatures.h"
#include "ftl/format/geometry.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/volume.h"

namespace alphafs {
namespace {

constexpr char kStagingName[] = "format-in-progress";
constexpr mode_t kPrivateDirectory = 0700;
constexpr mode_t kPrivateFile = 0600;

absl::Status NotPartOfVolume(int error, const std::string& path) {
  return Error(error, Quote(path) + " is no part of a volume", "move it away");
}

bool IsSameFile(const std::string& first, const std::string& second) {
  struct stat a = {};
  struct stat b = {};
  return stat(first.c_str(), &a) == 0 && stat(second.c_str(), &b) == 0 && a.st_dev == b.st_dev &&
         a.st_ino == b.st_ino;
}

// One attempt to make a volume. If Run does not finish, the destructor removes what it has made.
class VolumeCreation {
 public:
  VolumeCreation(const std::string& path, const CreateOptions& options, const WaitPolicy& policy)
      : path_(path), options_(options), policy_(policy) {}
  ~VolumeCreation();

  absl::Status Run(const std::function<absl::Status(const Storage&)>& format);

 private:
  absl::StatusOr<Geometry> ChooseGeometry(uint64_t size) const;
  absl::Status MakeAndLockDirectory();
  absl::Status CheckDirectoryContents();
  absl::Status MakeEmptyStaging();
  absl::Status EmptyStaging();
  absl::Status OpenAndLockData();
  absl::Status Allocate(uint64_t size);
  absl::Status MoveIntoPlace();

  const std::string path_;
  const CreateOptions& options_;
  const WaitPolicy& policy_;
  const std::string data_ = Join(path_, kDataName);
  const std::string map_ = Join(path_, kMapName);
  const std::string staging_ = Join(path_, kStagingName);
  const std::string staged_data_ = Join(staging_, kDataName);
  const std::string action_ = "cannot make a volume in " + Quote(path_);

  std::string target_;  // The backing file.
  bool holds_other_files_ = false;
  bool interrupted_before_ = false;  // An earlier attempt left its staging directory.
  bool exposed_ = false;             // See SafePath::exposed.
  UniqueFd directory_;
  UniqueFd staging_directory_;

  // What the destructor has to undo.
  std::optional<SafePath> made_directory_;
  std::optional<SafePath> made_target_;
  bool moved_data_ = false;
  bool finished_ = false;

  std::vector<Lock> locks_;
  std::unique_ptr<FileDevice> device_;
};

VolumeCreation::~VolumeCreation() {
  if (finished_) return;
  if (moved_data_) RemoveAt(directory_, data_).IgnoreError();
  if (made_target_) made_target_->Remove().IgnoreError();
  if (staging_directory_.valid()) {
    EmptyStaging().IgnoreError();
    RemoveAt(directory_, staging_).IgnoreError();
  }
  if (made_directory_) made_directory_->Remove().IgnoreError();
}

absl::Status VolumeCreation::Run(const std::function<absl::Status(const Storage&)>& format) {
  RETURN_IF_ERROR(ChooseGeometry(options_.size.value_or(kDefaultVolumeSize)).status());
  RETURN_IF_ERROR(MakeAndLockDirectory());
  RETURN_IF_ERROR(CheckDirectoryContents());
  RETURN_IF_ERROR(MakeEmptyStaging());
  RETURN_IF_ERROR(OpenAndLockData());

  const uint64_t size =
      options_.size.value_or(device_->is_block_device() ? device_->size() : kDefaultVolumeSize);
  RETURN_IF_ERROR(Allocate(size));
  RETURN_IF_ERROR(EraseSignatures(target_));
  RETURN_IF_ERROR(format(
      {.device = device_.get(),
       .map_path = Join(exposed_ ? PathOfDescriptor(staging_directory_.get()) : staging_, kMapName),
       .map_name = Join(staging_, kMapName)}));
  RETURN_IF_ERROR(MoveIntoPlace());
  const std::string warning = ReservationWarning(*device_, path_, /*just_allocated=*/true);
  if (!warning.empty()) Log(Severity::kWarning, warning);
  return absl::OkStatus();
}

absl::StatusOr<Geometry> VolumeCreation::ChooseGeometry(uint64_t size) const {
  return Geometry::Choose(size, options_.format.page_size, options_.format.segment_size);
}

absl::Status VolumeCreation::Allocate(uint64_t size) {
  ASSIGN_OR_RETURN(const Geometry geometry, ChooseGeometry(size));
  RETURN_IF_ERROR(device_->Resize(size, geometry.segment_size));
  // Only an empty file can be exempted from copy-on-write. An old file is therefore emptied and
  // allocated again. That needs no more space once the host has committed the truncation, unless a
  // snapshot shares the file's blocks.
  const int fd = device_->fd();
  if (device_->is_block_device() || OverwritingOf(fd) != Overwriting::kCopiedForThisFile ||
      MayShareBlocks(fd)) {
    return absl::OkStatus();
  }
  if (ftruncate(fd, 0) != 0) return SystemError("cannot empty " + Quote(target_));
  syncfs(fd);
  return device_->Resize(size, geometry.segment_size);
}

absl::Status VolumeCreation::MakeAndLockDirectory() {
  if (!PathExists(path_)) {
    ASSIGN_OR_RETURN(SafePath missing,
                     SafePath::Resolve(path_, "cannot make the directory " + Quote(path_)));
    const absl::Status made = missing.MakeDirectory(kPrivateDirectory);
    if (ErrnoOf(made) != EEXIST) RETURN_IF_ERROR(made);
    if (made.ok()) made_directory_ = std::move(missing);
  }
  ASSIGN_OR_RETURN(const SafePath directory, SafePath::Resolve(path_, action_));
  if (directory.exists() && !S_ISDIR(directory.info().st_mode)) {
    return Error(ENOTDIR, Quote(path_) + " is not a directory",
                 "name one for the volume, and give a file or device with --data");
  }
  exposed_ = directory.exposed();
  ASSIGN_OR_RETURN(directory_, directory.Open(O_RDONLY | O_DIRECTORY));
  absl::StatusOr<Lock> lock = Lock::Acquire(path_, OpenMode::kReadWrite, policy_);
  // Another process has locked the new directory first, so this one must not remove it.
  if (!lock.ok()) made_directory_.reset();
  ASSIGN_OR_RETURN(locks_.emplace_back(), std::move(lock));
  return absl::OkStatus();
}

absl::Status VolumeCreation::CheckDirectoryContents() {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(path_));
  holds_other_files_ = std::ranges::any_of(names, [](const std::string& name) {
    return name != kDataName && name != kMapName && name != kStagingName && name != "lost+found";
  });
  interrupted_before_ = PathExists(staging_) && !PathExists(map_);
  if (!options_.force) {
    if (Volume::Exists(path_)) {
      return Error(EEXIST, Quote(path_) + " already holds a volume", "--force erases it");
    }
    if (holds_other_files_ || PathExists(map_) || (PathExists(data_) && !interrupted_before_)) {
      return Error(ENOTEMPTY, Quote(path_) + " is not empty", "choose another place, or --force");
    }
  }
  if (struct stat info = {}; lstat(data_.c_str(), &info) == 0 && S_ISDIR(info.st_mode)) {
    return NotPartOfVolume(EISDIR, data_);
  }
  return CheckMapIsRemovable(path_);
}

absl::Status VolumeCreation::MakeEmptyStaging() {
  if (mkdirat(directory_.get(), kStagingName, kPrivateDirectory) != 0 && errno != EEXIST) {
    return SystemError(action_);
  }
  staging_directory_ = OpenSubdirectory(directory_, kStagingName);
  if (!staging_directory_.valid()) {
    return errno == ENOTDIR ? NotPartOfVolume(ENOTDIR, staging_) : SystemError(action_);
  }
  return EmptyStaging();
}

absl::Status VolumeCreation::EmptyStaging() {
  RETURN_IF_ERROR(RemoveAt(staging_directory_, staged_data_));
  return RemoveMap(staging_directory_, staging_);
}

absl::Status VolumeCreation::OpenAndLockData() {
  // If `data` is a link, its target is overwritten only if --data names it again. A new file that
  // is to replace the link therefore starts out in the staging directory.
  const bool linked = !LinkTarget(data_).empty();
  target_ = linked ? staged_data_ : data_;
  if (!options_.data.empty()) {
    ASSIGN_OR_RETURN(target_, AbsolutePath(options_.data));
    if (IsWithin(target_, "/dev") && !IsWithin(target_, "/dev/shm") && !PathExists(target_)) {
      return Error(ENOENT, "there is no device " + Quote(target_), "'lsblk' lists them");
    }
  }
  if (!linked && PathExists(data_) && !IsSameFile(data_, target_)) {
    ASSIGN_OR_RETURN(locks_.emplace_back(), Lock::Acquire(data_, OpenMode::kReadOnly, policy_));
  }
  if (!PathExists(target_)) {
    ASSIGN_OR_RETURN(SafePath file, SafePath::Resolve(target_, "cannot create " + Quote(target_)));
    RETURN_IF_ERROR(file.Open(O_WRONLY | O_CREAT | O_EXCL, kPrivateFile).status());
    made_target_ = std::move(file);
  }
  ASSIGN_OR_RETURN(locks_.emplace_back(), Lock::Acquire(target_, OpenMode::kReadWrite, policy_));
  ASSIGN_OR_RETURN(device_, FileDevice::Open(target_, OpenMode::kReadWrite));

  if (options_.force || (interrupted_before_ && options_.data.empty())) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::string contents, device_->DescribeContents());
  if (contents.empty()) return absl::OkStatus();
  return Error(EEXIST, absl::StrCat(Quote(target_), " holds ", contents), "--force erases it");
}

absl::Status VolumeCreation::MoveIntoPlace() {
  // Hosts such as FAT have no permissions to set.
  if (!holds_other_files_) fchmod(directory_.get(), kPrivateDirectory);
  if (!device_->is_block_device()) fchmod(device_->fd(), kPrivateFile);
  fchmod(OpenSubdirectory(staging_directory_, kMapName).get(), kPrivateDirectory);
  RETURN_IF_ERROR(SyncDirectory(ParentOf(target_)));

  const std::string action = "cannot finish the volume " + Quote(path_);
  const int from = staging_directory_.get();
  if (!IsSameFile(data_, target_)) {
    if (target_ != staged_data_ && symlinkat(target_.c_str(), from, kDataName) != 0) {
      return SystemError(action);
    }
    if (renameat(from, kDataName, directory_.get(), kDataName) != 0) return SystemError(action);
    moved_data_ = true;
  }
  RETURN_IF_ERROR(RemoveMap(directory_, path_));
  RETURN_IF_ERROR(SyncDirectory(path_));
  if (renameat(from, kMapName, directory_.get(), kMapName) != 0) return SystemError(action);
  finished_ = true;
  RETURN_IF_ERROR(RemoveAt(directory_, staging_));
  RETURN_IF_ERROR(SyncDirectory(path_));
  // A parent that may be written but not read cannot be opened; its host commits in order.
  const absl::Status parent = SyncDirectory(Join(path_, ".."));
  return ErrnoOf(parent) == EACCES ? absl::OkStatus() : parent;
}

}  // namespace

absl::Status CreateVolume(const std::string& path, const CreateOptions& options,
                          const std::function<absl::Status(const Storage&)>& format,
                          const WaitPolicy& policy) {
  ASSIGN_OR_RETURN(const std::string absolute, AbsolutePath(path));
  return VolumeCreation(absolute, options, policy).Run(format);
}

}  // namespace alphafs
