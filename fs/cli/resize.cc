#include <memory>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/progress.h"
#include "fs/cli/size_argument.h"
#include "ftl/base/log.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

struct ResizeArguments {
  std::string volume;
  std::string size;
};

absl::Status StopCopyOnWrite(Volume& volume, uint32_t segment_size) {
  Progress progress;
  return volume.StopCopyOnWrite(segment_size, [&](uint64_t done, uint64_t total) {
    progress.Update("Copying", done, total);
  });
}

absl::Status Allocate(FileDevice& device, const Geometry& geometry) {
  Progress progress;
  return device.Resize(geometry.size, geometry.segment_size, [&](uint64_t done, uint64_t total) {
    progress.Update("Allocating", done, total);
  });
}

// The file grows first. A crash after that leaves the old volume at the start of a longer file.
absl::Status Resize(const std::string& path, std::optional<uint64_t> size) {
  ASSIGN_OR_RETURN(Volume volume, OpenVolume(path, OpenMode::kReadWrite));
  const std::string action = "cannot resize " + Quote(path);
  ASSIGN_OR_RETURN(const Superblock superblock, RecoverAndClose("resize", path, volume));
  const Geometry& before = superblock.geometry;

  Geometry after = before;
  after.size = RoundDown(size.value_or(volume.device().size()), kBlockSize);
  if (after.size < before.size) {
    return Error(EINVAL,
                 absl::StrCat(action, ": it has ", FormatSize(before.size), " and can only grow"),
                 "copy its files to a smaller volume");
  }
  RETURN_IF_ERROR(Annotate(after.Validate(), action));
  RETURN_IF_ERROR(StopCopyOnWrite(volume, after.segment_size));
  const bool grows = after.size > before.size;
  if (grows) {
    RETURN_IF_ERROR(Allocate(volume.device(), after));
    RETURN_IF_ERROR(Annotate(Ftl::Grow(volume.storage()), action));
    absl::PrintF("Grew %s from %s to %s, of which files can use %s.\n", Quote(volume.path()),
                 HumanSize(before.size), HumanSize(after.size), HumanSize(after.capacity()));
  } else {
    absl::PrintF("%s already has %s.\n", Quote(volume.path()), HumanSize(after.size));
  }
  const std::string warning = ReservationWarning(volume.device(), volume.path(), grows);
  if (!warning.empty()) Log(Severity::kWarning, warning);
  return absl::OkStatus();
}

}  // namespace

Command ResizeCommand() {
  auto arguments = std::make_shared<ResizeArguments>();
  return {
      .name = "resize",
      .summary = "Grow a volume that is not mounted",
      .example = "alphafs resize /srv/volume --size 100G",
      .arguments =
          {
              {"VOLUME", &arguments->volume, kVolumeHelp, "", true},
              {"--size", &arguments->size, "The new size; by default all of its file or device",
               "SIZE"},
          },
      .run =
          [arguments] {
            const absl::StatusOr<std::optional<uint64_t>> size = ParseSizeArgument(arguments->size);
            if (!size.ok()) return Finish(size.status(), kExitUsage);
            return Finish(Resize(arguments->volume, *size));
          },
  };
}

}  // namespace alphafs
