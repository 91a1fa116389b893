#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <memory>
#include <optional>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/progress.h"
#include "fs/control/client.h"
#include "ftl/backup/copy_volume.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/buffer.h"
#include "ftl/device/safe_path.h"
#include "ftl/ftl.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

struct BackupArguments {
  std::string source;
  std::string file;
  bool force = false;
};

// The image is made under another name, so that FILE is never half a backup.
class ImageFile {
 public:
  // `mount` is the device number of the filesystem that is being backed up, if it is mounted.
  absl::Status Prepare(const BackupArguments& arguments, std::optional<dev_t> mount);
  absl::Status Write(Device& source, absl::FunctionRef<void(uint64_t)> done_with);

 private:
  absl::Status Fill(Device& source, absl::FunctionRef<void(uint64_t)> done_with);

  std::string action_;
  std::string path_;
  std::string partial_path_;
  UniqueFd directory_;
  Lock replaced_lock_;  // An image that is mounted must not be replaced.
};

absl::Status ImageFile::Prepare(const BackupArguments& arguments, std::optional<dev_t> mount) {
  action_ = "cannot write " + Quote(arguments.file);
  ASSIGN_OR_RETURN(const SafePath file, SafePath::Resolve(arguments.file, action_));
  path_ = file.real();
  partial_path_ = path_ + ".alphafs-partial";
  if (file.exists() && !S_ISREG(file.info().st_mode)) {
    return Error(EINVAL, action_ + ": it is not a regular file", "name a new file");
  }
  if (file.exists() && !arguments.force) {
    return Error(EEXIST, action_ + ": it exists", "--force replaces it once the backup is whole");
  }
  if (file.exists()) {
    ASSIGN_OR_RETURN(replaced_lock_, Lock::Acquire(path_, OpenMode::kReadWrite, {}));
  }
  ASSIGN_OR_RETURN(directory_, SafeOpen(ParentOf(path_), action_, O_RDONLY | O_DIRECTORY));
  struct stat info = {};
  if (fstat(directory_.get(), &info) == 0 && info.st_dev == mount) {
    return Error(EINVAL, action_ + ": it is inside the mount itself", "choose another place");
  }
  return absl::OkStatus();
}

absl::Status ImageFile::Fill(Device& source, absl::FunctionRef<void(uint64_t)> done_with) {
  ASSIGN_OR_RETURN(const auto image, FileDevice::Open(partial_path_, OpenMode::kReadWrite));
  Progress progress;
  const auto report = [&](uint64_t done, uint64_t total) {
    progress.Update("Copying", done, total);
  };
  RETURN_IF_ERROR(CopyVolume(source, *image, {done_with, report}));
  // This replays the end of the log, which leaves a closed volume and shows that it opens.
  ASSIGN_OR_RETURN(const auto ftl, Ftl::Open({.device = image.get()}, {.background = false}));
  RETURN_IF_ERROR(ftl->PlacePatchedPages());
  return ftl->Close();
}

absl::Status ImageFile::Write(Device& source, absl::FunctionRef<void(uint64_t)> done_with) {
  if (PathExists(partial_path_)) {
    // It was left by a backup that was cut off, unless one is writing it now.
    RETURN_IF_ERROR(Lock::Acquire(partial_path_, OpenMode::kReadWrite, {}).status());
    RETURN_IF_ERROR(RemoveAt(directory_, partial_path_));
  }
  ASSIGN_OR_RETURN(const UniqueFd partial,
                   SafeOpen(partial_path_, action_, O_RDWR | O_CREAT | O_EXCL, 0600));
  absl::Cleanup remove = [&] { RemoveAt(directory_, partial_path_).IgnoreError(); };
  ASSIGN_OR_RETURN(const Lock lock, Lock::Acquire(partial_path_, OpenMode::kReadWrite, {}));
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(source));
  if (ftruncate(partial.get(), superblock.geometry.size) != 0) return SystemError(action_);
  RETURN_IF_ERROR(Fill(source, done_with));

  const int directory = directory_.get();
  if (renameat(directory, BaseName(partial_path_).c_str(), directory, BaseName(path_).c_str()) !=
      0) {
    return SystemError(action_);
  }
  std::move(remove).Cancel();
  RETURN_IF_ERROR(SyncDirectory(ParentOf(path_)));
  struct stat info = {};
  fstat(partial.get(), &info);
  absl::PrintF("Wrote %s, an image of %s that takes %s.\n", Quote(path_),
               HumanSize(superblock.geometry.size), HumanSize(info.st_blocks * uint64_t{512}));
  return absl::OkStatus();
}

absl::Status BackUpVolume(const BackupArguments& arguments) {
  ASSIGN_OR_RETURN(const Volume volume, OpenVolume(arguments.source, OpenMode::kReadOnly));
  ImageFile image;
  RETURN_IF_ERROR(image.Prepare(arguments, std::nullopt));
  return ExplainFailure("back up", arguments.source, image.Write(volume.device(), [](uint64_t) {}));
}

absl::Status BackUpMount(const ControlClient& client, const BackupArguments& arguments) {
  ImageFile image;
  RETURN_IF_ERROR(image.Prepare(arguments, client.device()));
  const std::string action = "cannot back up " + Quote(arguments.source);
  const absl::StatusOr<std::unique_ptr<Device>> opened = client.BeginBackup();
  RETURN_IF_ERROR(Annotate(opened.status(), action));
  Device& source = **opened;
  const absl::Status status = image.Write(
      source, [&](uint64_t offset) { source.Discard({offset, kBlockSize}).IgnoreError(); });
  // A read that was canceled looks like damage to the code that made it.
  if (!status.ok() && ErrnoOf(source.Read(0, Buffer(kBlockSize).span())) == ECANCELED) {
    return Error(ECANCELED, action + ": the volume ran short of room, and its writers came first",
                 "try again when less is written, or with more free space");
  }
  return Annotate(status, action);
}

absl::Status BackUp(const BackupArguments& arguments) {
  // A mount's root can hold a file called `data`, and a volume can lie on a mount.
  const absl::StatusOr<ControlClient> client = ControlClient::Open(arguments.source);
  const bool is_root =
      client.ok() && client->mountpoint() == RealPath(arguments.source).value_or("");
  if (!is_root && Volume::Exists(arguments.source)) return BackUpVolume(arguments);
  RETURN_IF_ERROR(client.status());
  return BackUpMount(*client, arguments);
}

}  // namespace

Command BackupCommand() {
  auto arguments = std::make_shared<BackupArguments>();
  return {
      .name = "backup",
      .summary = "Write an image of a volume as of one instant, while it stays in use",
      .example = "alphafs backup /mnt/alpha /media/usb/alpha.img",
      .arguments =
          {
              {"MOUNTPOINT", &arguments->source, "The mount, or a volume that is not mounted", "",
               true},
              {"FILE", &arguments->file, "The image to make", "", true},
              {"--force", &arguments->force, "Replace FILE if it exists"},
          },
      .run = [arguments] { return Finish(BackUp(*arguments)); },
  };
}

}  // namespace alphafs
