#include <unistd.h>

#include <memory>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "fs/cli/label_argument.h"
#include "fs/cli/open_volume.h"
#include "ftl/base/status.h"
#include "ftl/format/superblock.h"

namespace alphafs {
namespace {

struct LabelArguments {
  std::string volume;
  std::string label;
  bool clear = false;
  bool udev = false;
};

// `label` with each byte that udev does not allow in the name of a link replaced by what `replace`
// makes of it. These are the bytes that libblkid escapes when it looks for such a link.
template <typename Replace>
std::string ReplaceUnsafeBytes(absl::string_view label, Replace replace) {
  std::string safe;
  while (!label.empty()) {
    size_t length = PrintableUtf8Length(label);
    if (absl::ascii_isalnum(label[0]) || absl::StrContains("#+-.:=@_", label[0])) length = 1;
    safe += length > 0 ? std::string(label.substr(0, length)) : replace(label[0]);
    label.remove_prefix(std::max<size_t>(length, 1));
  }
  return safe;
}

// The properties that udev's own blkid sets for the filesystems that it knows.
std::string UdevProperties(const Superblock& superblock) {
  const std::string uuid = FormatUuid(superblock.uuid);
  std::string text = absl::StrFormat(
      "ID_FS_TYPE=alphafs\nID_FS_USAGE=filesystem\nID_FS_VERSION=%d\nID_FS_UUID=%s\n"
      "ID_FS_UUID_ENC=%s\n",
      superblock.version(), uuid, uuid);
  if (superblock.label.empty()) return text;
  const auto blank = [](char) { return std::string("_"); };
  const auto escape = [](unsigned char byte) { return absl::StrFormat("\\x%02x", byte); };
  return absl::StrCat(text, "ID_FS_LABEL=", ReplaceUnsafeBytes(superblock.label, blank),
                      "\nID_FS_LABEL_ENC=", ReplaceUnsafeBytes(superblock.label, escape), "\n");
}

absl::Status ShowLabel(const LabelArguments& arguments) {
  ASSIGN_OR_RETURN(const Superblock superblock, Volume::Peek(arguments.volume));
  if (arguments.udev) return Print(UdevProperties(superblock));
  const bool quoted = isatty(STDOUT_FILENO) != 0 && !superblock.label.empty();
  return Print((quoted ? Quote(superblock.label) : superblock.label) + "\n");
}

absl::Status Relabel(const std::string& path, const std::string& label) {
  ASSIGN_OR_RETURN(const Volume volume, OpenVolume(path, OpenMode::kReadWrite));
  const std::string action = "cannot label " + Quote(path);
  if (!volume.map_path().empty()) {
    return Error(ENOTSUP, action + ": format 1 has no labels", "run 'alphafs upgrade' on it");
  }
  ASSIGN_OR_RETURN(Superblock superblock, RecoverAndClose("label", path, volume));
  superblock.label = label;
  return Annotate(WriteSuperblock(volume.device(), superblock), action);
}

int RunLabel(const LabelArguments& arguments) {
  const bool sets = !arguments.label.empty();
  if (int{sets} + int{arguments.clear} + int{arguments.udev} > 1) {
    return Finish(Error(EINVAL, "give only one of LABEL, --clear and --udev"), kExitUsage);
  }
  if (const absl::Status valid = CheckLabelArgument(arguments.label); !valid.ok()) {
    return Finish(valid, kExitUsage);
  }
  if (sets || arguments.clear) return Finish(Relabel(arguments.volume, arguments.label));
  return Finish(ShowLabel(arguments));
}

}  // namespace

Command LabelCommand() {
  auto arguments = std::make_shared<LabelArguments>();
  return {
      .name = "label",
      .summary = "Show a volume's label, or change that of one that is not mounted",
      .example = "alphafs label /dev/sdb1 photos",
      .arguments =
          {
              {"VOLUME", &arguments->volume, kVolumeHelp, "", true},
              {"LABEL", &arguments->label, "The new label, of up to 64 bytes"},
              {"--clear", &arguments->clear, "Remove the label"},
              {"--udev", &arguments->udev, "Print the type, UUID and label as properties for udev"},
          },
      .run = [arguments] { return RunLabel(*arguments); },
  };
}

}  // namespace alphafs
