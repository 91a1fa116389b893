#include "fs/control/mount_table.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

std::string Unescape(absl::string_view field) {
  return absl::StrReplaceAll(
      field, {{"\\040", " "}, {"\\011", "\t"}, {"\\012", "\n"}, {"\\043", "#"}, {"\\134", "\\"}});
}

uint64_t ParseFlags(absl::string_view list) {
  constexpr std::pair<absl::string_view, uint64_t> kFlags[] = {
      {"ro", MS_RDONLY},         {"nosuid", MS_NOSUID},         {"nodev", MS_NODEV},
      {"noexec", MS_NOEXEC},     {"sync", MS_SYNCHRONOUS},      {"noatime", MS_NOATIME},
      {"relatime", MS_RELATIME}, {"nodiratime", MS_NODIRATIME}, {"nosymfollow", MS_NOSYMFOLLOW}};
  uint64_t flags = 0;
  for (const absl::string_view option : absl::StrSplit(list, ',')) {
    for (const auto& [name, flag] : kFlags) flags |= option == name ? flag : 0;
  }
  return (flags & (MS_NOATIME | MS_RELATIME)) == 0 ? flags | MS_STRICTATIME : flags;
}

// ID PARENT MAJOR:MINOR ROOT MOUNTPOINT FLAGS [TAG]... - TYPE SOURCE OPTIONS
std::optional<MountEntry> ParseLine(absl::string_view line) {
  constexpr size_t kFirstTag = 6;
  const std::vector<absl::string_view> fields = absl::StrSplit(line, ' ');
  if (fields.size() < kFirstTag) return std::nullopt;
  const auto dash = std::find(fields.begin() + kFirstTag, fields.end(), "-");
  const std::pair<absl::string_view, absl::string_view> device = absl::StrSplit(fields[2], ':');
  unsigned major = 0;
  unsigned minor = 0;
  if (fields.end() - dash < 4 || !absl::SimpleAtoi(device.first, &major) ||
      !absl::SimpleAtoi(device.second, &minor)) {
    return std::nullopt;
  }
  MountEntry entry{.device = makedev(major, minor),
                   .root = Unescape(fields[3]),
                   .mountpoint = Unescape(fields[4]),
                   .type = Unescape(dash[1]),
                   .source = Unescape(dash[2]),
                   .flags = ParseFlags(absl::StrCat(fields[5], ",", dash[3]))};
  for (absl::string_view option : absl::StrSplit(dash[3], ',')) {
    if ((absl::ConsumePrefix(&option, "user_id=") && !absl::SimpleAtoi(option, &entry.owner)) ||
        (absl::ConsumePrefix(&option, "group_id=") && !absl::SimpleAtoi(option, &entry.group))) {
      return std::nullopt;
    }
  }
  return entry;
}

}  // namespace

uint32_t MountEntry::Tag() const {
  return std::hash<std::string>()(absl::StrCat(device, " ", type, " ", source));
}

bool MountEntry::is_fuse() const { return type == "fuse" || absl::StartsWith(type, "fuse."); }

absl::StatusOr<std::vector<MountEntry>> ReadMountTable(const std::string& process) {
  ASSIGN_OR_RETURN(const std::string text, ReadWholeFile(Join(process, "mountinfo")));
  std::vector<MountEntry> table;
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    if (std::optional<MountEntry> entry = ParseLine(line)) table.push_back(*std::move(entry));
  }
  return table;
}

std::vector<MountEntry> MountsOf(dev_t device, const std::string& process) {
  std::vector<MountEntry> mounts = ReadMountTable(process).value_or(std::vector<MountEntry>());
  std::erase_if(mounts, [&](const MountEntry& mount) { return mount.device != device; });
  return mounts;
}

absl::StatusOr<UniqueFd> OpenMountpoint(const MountEntry& mount) {
  const std::string action = "cannot reach " + Quote(mount.mountpoint);
  UniqueFd place(open(mount.mountpoint.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  // Asking for nothing gives the device even of a mount that does not answer or does not admit us.
  struct statx info = {};
  if (!place.valid() || statx(place.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &info) != 0) {
    return SystemError(action);
  }
  if (makedev(info.stx_dev_major, info.stx_dev_minor) == mount.device) return place;
  return Error(EXDEV, action + ": another filesystem covers it");
}

absl::StatusOr<std::string> SafeMountPath(const std::string& path) {
  const absl::StatusOr<SafePath> resolved =
      SafePath::ResolveMountPoint(path, "cannot use " + Quote(path));
  if (resolved.ok()) return resolved->real();
  // A mount that is stale, or admits only its owner, cannot be examined.
  if (ErrnoOf(resolved.status()) != EPERM) return path;
  return resolved.status();
}

absl::StatusOr<std::optional<MountEntry>> FindMount(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string mountpoint, ResolvePath(path));
  ASSIGN_OR_RETURN(const std::vector<MountEntry> table, ReadMountTable());
  std::optional<MountEntry> found;
  for (const MountEntry& entry : table) {
    if (entry.mountpoint == mountpoint) found = entry;
  }
  return found;
}

}  // namespace alphafs
