#include <memory>

#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/size_argument.h"
#include "ftl/format/superblock.h"

namespace alphafs {
namespace {

struct FormatArguments {
  std::string volume;
  std::string size;
  std::string data;
  std::string page_size = "4K";
  bool force = false;
  bool quiet = false;
};

absl::StatusOr<CreateOptions> ToOptions(const FormatArguments& arguments) {
  CreateOptions options{.data = arguments.data, .force = arguments.force};
  ASSIGN_OR_RETURN(options.size, ParseSizeArgument(arguments.size));
  ASSIGN_OR_RETURN(options.format.page_size, ParsePageSizeArgument(arguments.page_size));
  return options;
}

absl::Status Format(const FormatArguments& arguments, const CreateOptions& options) {
  RETURN_IF_ERROR(FormatVolume(arguments.volume, options));
  if (arguments.quiet) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Volume volume, OpenVolume(arguments.volume, OpenMode::kReadOnly));
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(volume.device()));
  const Geometry& geometry = superblock.geometry;
  absl::PrintF("Made %s: %s, of which files can use %s, in pages of %s.\n", Quote(volume.path()),
               HumanSize(geometry.size), HumanSize(geometry.capacity()),
               FormatSize(geometry.page_size));
  return absl::OkStatus();
}

}  // namespace

Command FormatCommand() {
  auto arguments = std::make_shared<FormatArguments>();
  return {
      .name = "format",
      .summary = "Make an empty volume",
      .example = "alphafs format /srv/volume --size 50G",
      .arguments =
          {
              {"VOLUME", &arguments->volume, "The directory that is to hold it", "", true},
              {"--size", &arguments->size, "Of the backing file: 10G, or all of a block device",
               "SIZE"},
              {"--data", &arguments->data, "Keep the data in this file or block device", "PATH"},
              {"--page-size", &arguments->page_size, "A power of two from 4K (default) to 128K",
               "SIZE"},
              {"--force", &arguments->force, "Erase a volume, or what --data holds"},
              {"-q,--quiet", &arguments->quiet, "Print errors only"},
          },
      .run =
          [arguments] {
            const absl::StatusOr<CreateOptions> options = ToOptions(*arguments);
            if (!options.ok()) return Finish(options.status(), kExitUsage);
            return Finish(Format(*arguments, *options));
          },
  };
}

}  // namespace alphafs
