#include "ftl/format1/upgrade.h"

#include <fcntl.h>

#include <memory>

#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "ftl/base/status.h"
#include "ftl/device/safe_path.h"
#include "ftl/format/superblock.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

absl::Status RemoveOldMap(const Volume& volume) {
  const std::string action = "cannot remove map/ from " + Quote(volume.path());
  ASSIGN_OR_RETURN(const UniqueFd directory,
                   SafeOpen(volume.path(), action, O_RDONLY | O_DIRECTORY));
  RETURN_IF_ERROR(RemoveMap(directory, volume.path()));
  return SyncDirectory(volume.path());
}

absl::Status UpgradeVolume(const std::string& path) {
  ASSIGN_OR_RETURN(const Volume volume, OpenVolume(path, OpenMode::kReadWrite));
  if (!volume.is_bare()) RETURN_IF_ERROR(CheckMapIsRemovable(volume.path()));
  const absl::StatusOr<bool> upgraded = format1::Upgrade(volume.storage());
  RETURN_IF_ERROR(ExplainFailure("upgrade", path, upgraded.status()));
  if (!volume.is_bare()) RETURN_IF_ERROR(RemoveOldMap(volume));
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(volume.device()));
  if (*upgraded) {
    absl::PrintF("Upgraded %s to format %d, in which files can use %s.\n", Quote(volume.path()),
                 superblock.version(), HumanSize(superblock.geometry.capacity()));
  } else {
    absl::PrintF("%s already has format %d.\n", Quote(volume.path()), superblock.version());
  }
  return absl::OkStatus();
}

}  // namespace

Command UpgradeCommand() {
  auto volume = std::make_shared<std::string>();
  return {
      .name = "upgrade",
      .summary = "Convert a volume that is not mounted to the newest format",
      .example = "alphafs upgrade /srv/volume",
      .arguments = {{"VOLUME", volume.get(), "The volume's directory", "", true}},
      .run = [volume] { return Finish(UpgradeVolume(*volume)); },
  };
}

}  // namespace alphafs
