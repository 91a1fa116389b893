#include <memory>

#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "fs/cli/label_argument.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/size_argument.h"
#include "ftl/format/superblock.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

struct FormatArguments {
  std::string volume;
  std::string size;
  std::string data;
  std::string page_size = "4K";
  std::string label;
  std::string erase_size;
  bool image = false;
  bool no_discard = false;
  bool force = false;
  bool quiet = false;
};

absl::StatusOr<uint64_t> ParseEraseSize(const std::string& text) {
  if (text.empty()) return 0;
  const absl::StatusOr<uint64_t> size = ParseSize(text);
  if (!size.ok()) return Annotate(size.status(), "--erase-size");
  if (*size != 0 && *size % kBlockSize == 0) return *size;
  return Error(EINVAL, "--erase-size: " + Quote(text) + " is not a positive multiple of 4K");
}

absl::StatusOr<CreateOptions> ToOptions(const FormatArguments& arguments) {
  if (arguments.image && !arguments.data.empty()) {
    return Error(EINVAL, "--data goes with a directory, and not with --image");
  }
  RETURN_IF_ERROR(CheckLabelArgument(arguments.label));
  CreateOptions options{.data = arguments.data,
                        .image = arguments.image,
                        .format = {.label = arguments.label},
                        .discard = !arguments.no_discard,
                        .force = arguments.force};
  ASSIGN_OR_RETURN(options.erase_unit, ParseEraseSize(arguments.erase_size));
  ASSIGN_OR_RETURN(options.size, ParseSizeArgument(arguments.size));
  ASSIGN_OR_RETURN(options.format.page_size, ParsePageSizeArgument(arguments.page_size));
  return options;
}

absl::Status Format(const FormatArguments& arguments, const CreateOptions& options) {
  RETURN_IF_ERROR(FormatVolume(arguments.volume, options));
  if (arguments.quiet) return absl::OkStatus();
  // Taking the lock again would keep udev from looking at the new volume.
  ASSIGN_OR_RETURN(const Superblock superblock, Volume::Peek(arguments.volume));
  ASSIGN_OR_RETURN(const std::string path, RealPath(arguments.volume));
  const Geometry& geometry = superblock.geometry;
  absl::PrintF("Made %s: %s, of which files can use %s, in pages of %s.\n", Quote(path),
               HumanSize(geometry.size), HumanSize(geometry.capacity()),
               FormatSize(geometry.page_size));
  if (options.erase_unit > geometry.segment_size) {
    absl::PrintF("Its segments have %s, as near to the erase unit as this volume allows.\n",
                 FormatSize(geometry.segment_size));
  }
  return absl::OkStatus();
}

}  // namespace

Command FormatCommand() {
  auto arguments = std::make_shared<FormatArguments>();
  return {
      .name = "format",
      .summary = "Make an empty volume",
      .example =
          "alphafs format /srv/volume --size 50G\n  alphafs format /dev/sdb1 --label photos\n  "
          "alphafs format --image disk.img --size 2G",
      .arguments =
          {
              {"VOLUME", &arguments->volume,
               "A block device, an image file, or a directory, which is made if it is missing", "",
               true},
              {"--size", &arguments->size,
               "By default all of a device or an image, and otherwise 10G", "SIZE"},
              {"--image", &arguments->image,
               "Make a missing VOLUME as one file, not as a directory"},
              {"--data", &arguments->data, "Keep a directory's data in this file or block device",
               "PATH"},
              {"-L,--label", &arguments->label, "A name of up to 64 bytes, for LABEL=", "LABEL"},
              {"--page-size", &arguments->page_size, "A power of two from 4K (default) to 128K",
               "SIZE"},
              {"--erase-size", &arguments->erase_size,
               "The medium's erase unit, if the kernel does not know it", "SIZE"},
              {"--no-discard", &arguments->no_discard, "Do not discard a block device's contents"},
              {"--force", &arguments->force, "Erase a volume, or what the file or device holds"},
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
