#include "fs/control/mount_table.h"

#include <fcntl.h>
#include <libmount/libmount.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <cstdio>
#include <memory>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// The flags that MountEntry keeps. libmount knows more, which a remount should not pass on.
constexpr uint64_t kRemountFlags = MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_SYNCHRONOUS |
                                   MS_NOATIME | MS_RELATIME | MS_NODIRATIME | MS_NOSYMFOLLOW;

// libmount replaces the source "/dev/root" with a guess at the real device, for which it resolves
// paths and may probe disks. It has no switch for that, so the name is masked while it parses.
constexpr absl::string_view kRootDevice = "/dev/root";
constexpr absl::string_view kMaskedRootDevice = "/dev/root!";

std::string Unmask(const char* field) {
  return absl::StrReplaceAll(absl::NullSafeStringView(field), {{kMaskedRootDevice, kRootDevice}});
}

uint64_t FlagsOf(libmnt_fs* mount) {
  uint64_t flags = 0;
  // The two lists are read separately, as "rw" in the second would undo "ro" in the first.
  for (const char* options : {mnt_fs_get_vfs_options(mount), mnt_fs_get_fs_options(mount)}) {
    unsigned long listed = 0;
    mnt_optstr_get_flags(options, &listed, mnt_get_builtin_optmap(MNT_LINUX_MAP));
    flags |= listed & kRemountFlags;
  }
  return (flags & (MS_NOATIME | MS_RELATIME)) == 0 ? flags | MS_STRICTATIME : flags;
}

// Sets `id` if the mount has the option `name`. Returns false if its value is no number.
bool ReadIdOption(libmnt_fs* mount, const char* name, uint32_t& id) {
  char* value = nullptr;
  size_t length = 0;
  return mnt_fs_get_option(mount, name, &value, &length) != 0 || value == nullptr ||
         absl::SimpleAtoi(absl::string_view(value, length), &id);
}

std::optional<MountEntry> ToEntry(libmnt_fs* mount) {
  MountEntry entry{.device = mnt_fs_get_devno(mount),
                   .root = Unmask(mnt_fs_get_root(mount)),
                   .mountpoint = Unmask(mnt_fs_get_target(mount)),
                   .type = Unmask(mnt_fs_get_fstype(mount)),
                   .source = Unmask(mnt_fs_get_source(mount)),
                   .flags = FlagsOf(mount)};
  const bool valid =
      ReadIdOption(mount, "user_id", entry.owner) && ReadIdOption(mount, "group_id", entry.group);
  return valid ? std::optional(std::move(entry)) : std::nullopt;
}

// Parses the text of a mountinfo file, and skips malformed lines. It looks up no path, which could
// hang on a FUSE mount. libmount's other parsers resolve the name of their file, or merge in
// mount(8)'s own table.
absl::StatusOr<std::vector<MountEntry>> ParseMountTable(absl::string_view mountinfo) {
  std::string text = absl::StrReplaceAll(mountinfo, {{kRootDevice, kMaskedRootDevice}});
  const std::unique_ptr<FILE, int (*)(FILE*)> stream(fmemopen(text.data(), text.size(), "r"),
                                                     fclose);
  const std::unique_ptr<libmnt_table, void (*)(libmnt_table*)> table(mnt_new_table(),
                                                                     mnt_unref_table);
  const std::unique_ptr<libmnt_iter, void (*)(libmnt_iter*)> position(
      mnt_new_iter(MNT_ITER_FORWARD), mnt_free_iter);
  const int result = stream && table && position
                         ? mnt_table_parse_stream(table.get(), stream.get(), /*filename=*/"")
                         : -ENOMEM;
  if (result != 0) return SystemError("cannot parse the mount table", -result);

  std::vector<MountEntry> entries;
  for (libmnt_fs* mount = nullptr; mnt_table_next_fs(table.get(), position.get(), &mount) == 0;) {
    if (std::optional<MountEntry> entry = ToEntry(mount)) entries.push_back(*std::move(entry));
  }
  return entries;
}

}  // namespace

uint32_t MountEntry::Tag() const {
  return std::hash<std::string>()(absl::StrCat(device, " ", type, " ", source));
}

bool MountEntry::is_fuse() const {
  return type == "fuse" || absl::StartsWith(type, "fuse.") || is_fuseblk();
}

bool MountEntry::is_fuseblk() const {
  return type == "fuseblk" || absl::StartsWith(type, "fuseblk.");
}

absl::StatusOr<std::vector<MountEntry>> ReadMountTable(const std::string& process) {
  ASSIGN_OR_RETURN(const std::string text, ReadWholeFile(Join(process, "mountinfo")));
  return ParseMountTable(text);
}

std::vector<MountEntry> MountsOf(dev_t device, const std::string& process) {
  std::vector<MountEntry> mounts = ReadMountTable(process).value_or(std::vector<MountEntry>());
  std::erase_if(mounts, [&](const MountEntry& mount) { return mount.device != device; });
  return mounts;
}

absl::StatusOr<UniqueFd> OpenOnDevice(const std::string& path, dev_t device, int flags) {
  UniqueFd place(open(path.c_str(), O_PATH | O_CLOEXEC | flags));
  // With an empty mask, statx gives the device even of a mount that does not answer, or that does
  // not admit this user.
  struct statx info = {};
  if (!place.valid() || statx(place.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &info) != 0) {
    return Error(errno);
  }
  if (makedev(info.stx_dev_major, info.stx_dev_minor) == device) return place;
  return Error(EXDEV, "another filesystem covers it");
}

absl::StatusOr<UniqueFd> OpenMountpoint(const MountEntry& mount) {
  absl::StatusOr<UniqueFd> place = OpenOnDevice(mount.mountpoint, mount.device, O_NOFOLLOW);
  RETURN_IF_ERROR(Annotate(place.status(), "cannot reach " + Quote(mount.mountpoint)));
  return place;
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
