#include "fs/adopt/plan.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/adopt/adopted_volume.h"
#include "fs/adopt/metadata.h"
#include "fs/adopt/placeholder.h"
#include "fs/adopt/users.h"
#include "fs/control/options.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/format/geometry.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

// No part of these can be adopted, nor a directory that holds one.
constexpr const char* kNeededTrees[] = {"/bin",
                                        "/boot",
                                        "/dev",
                                        "/etc/ld.so.cache",
                                        "/etc/modprobe.d",
                                        "/etc/systemd",
                                        "/etc/udev",
                                        "/lib/modules",
                                        "/lib/systemd",
                                        "/lib/udev",
                                        "/lib64",
                                        "/proc",
                                        "/run",
                                        "/sbin",
                                        "/sys",
                                        "/usr/bin",
                                        "/usr/lib/systemd",
                                        "/usr/sbin"};
// If the mount at one of these failed, systemd would not reach a login.
constexpr const char* kNeededByBoot[] = {"/tmp", "/var/tmp", "/var/lib/systemd/linger"};
// systemd-tmpfiles removes files from these, at each boot or as they age.
constexpr const char* kCleanedTrees[] = {"/tmp", "/var/tmp"};

constexpr absl::string_view kNetworkTypes[] = {"9p", "ceph", "cifs", "nfs", "nfs4", "smb3"};
constexpr absl::string_view kOwnerlessTypes[] = {"exfat", "msdos", "vfat"};
constexpr absl::string_view kMemoryTypes[] = {"ramfs", "tmpfs"};

bool HasType(const MountEntry& mount, absl::Span<const absl::string_view> types) {
  return std::ranges::count(types, mount.type) > 0;
}

std::string RealOrGiven(const std::string& path) { return ResolvePath(path).value_or(path); }

// The program and its libraries.
std::vector<std::string> MappedFiles() {
  const std::string maps = ReadWholeFile("/proc/self/maps").value_or("");
  std::vector<std::string> files;
  for (const absl::string_view line : absl::StrSplit(maps, '\n')) {
    if (const size_t slash = line.find('/'); slash != line.npos) {
      files.emplace_back(line.substr(slash));
    }
  }
  return files;
}

// The kernel may number its disks differently at the next boot.
std::string LastingNameOf(const std::string& device) {
  for (const char* folder : {"/dev/disk/by-partuuid", "/dev/disk/by-id"}) {
    std::vector<std::string> names = ListDirectory(folder).value_or(std::vector<std::string>());
    std::ranges::sort(names);
    for (const std::string& name : names) {
      if (RealOrGiven(Join(folder, name)) == device) return Join(folder, name);
    }
  }
  return device;
}

absl::Status CheckHost(const Record& record, const MountEntry& host) {
  const std::string name = Quote(record.directory);
  if (host.is_alphafs()) {
    return Error(EINVAL, name + " is on alphafs already, in the mount " + Quote(host.mountpoint));
  }
  if (host.mountpoint == record.directory) {
    return Error(EBUSY, absl::StrCat(name, " is a mount point, of ", Quote(host.source)),
                 "unmount that first, or adopt a directory in it");
  }
  if (host.is_fuse() || HasType(host, kNetworkTypes) || HasType(host, kOwnerlessTypes)) {
    return Error(ENOTSUP, absl::StrCat(name, " is on ", Quote(host.type),
                                       ", where it cannot be replaced and put back safely"));
  }
  const std::string parent = ParentOf(record.directory);
  ASSIGN_OR_RETURN(const Node above, Node::Open(AT_FDCWD, parent, parent));
  if (access(parent.c_str(), W_OK) != 0) return above.Failure("write into");
  ASSIGN_OR_RETURN(const Node root, Node::Open(AT_FDCWD, record.directory, record.directory));
  if (!root.is_directory()) return Error(ENOTDIR, name + " is not a directory");
  if (root.info().st_dev == above.info().st_dev) return absl::OkStatus();
  return Error(EXDEV, name + " is a subvolume", "adopt a directory in it");
}

bool IsInCleanedTree(const std::string& path) {
  return std::ranges::any_of(kCleanedTrees,
                             [&](const char* tree) { return IsWithin(path, RealOrGiven(tree)); });
}

absl::Status CheckVolumeHost(const Record& record, const MountEntry& directory_host) {
  if (IsOnDevice(record)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const MountEntry host, HostOf(record.volume));
  const char* obstacle = nullptr;
  if (host.is_alphafs()) {
    obstacle = " would be on alphafs itself";
  } else if (HasType(host, kMemoryTypes) && !HasType(directory_host, kMemoryTypes)) {
    obstacle = " would be in memory, and gone after a reboot";
  } else if (IsInCleanedTree(record.volume) && !IsInCleanedTree(record.directory)) {
    obstacle = " would be a temporary file, and may be gone after a reboot";
  } else if (record.boot && HasType(host, kNetworkTypes)) {
    obstacle = " would need the network early in the boot";
  }
  if (obstacle == nullptr) return absl::OkStatus();
  return Error(EINVAL, "the volume " + Quote(record.volume) + obstacle, "choose another --volume");
}

absl::Status CheckOtherAdoptions(const Registry& registry, const Record& record) {
  for (const Record& other : registry.records()) {
    if (other.directory == record.directory) continue;
    const std::string adopted = "the adopted directory " + Quote(other.directory);
    std::string obstacle;
    if (IsWithin(record.directory, other.directory)) {
      obstacle = Quote(record.directory) + " lies in " + adopted;
    } else if (IsWithin(record.volume, other.directory)) {
      obstacle = Quote(record.volume) + " lies in " + adopted;
    } else if (IsWithin(other.directory, record.directory)) {
      obstacle = Quote(record.directory) + " holds " + adopted;
    } else if (IsWithin(other.volume, record.directory)) {
      obstacle = Quote(record.directory) + " holds the volume of " + adopted;
    } else if (other.volume == record.volume) {
      obstacle = Quote(record.volume) + " is the volume of " + adopted;
    }
    if (!obstacle.empty()) return Error(EINVAL, obstacle, "release that first");
  }
  return absl::OkStatus();
}

bool UserMayAllowOthers() {
  const std::string settings = ReadWholeFile("/etc/fuse.conf").value_or("");
  const std::vector<absl::string_view> lines = absl::StrSplit(settings, '\n');
  return std::ranges::any_of(lines, [](absl::string_view line) {
    return absl::StripAsciiWhitespace(line) == "user_allow_other";
  });
}

absl::StatusOr<bool> OthersCanReplaceVolume(const Record& record) {
  if (IsOnDevice(record)) return false;
  ASSIGN_OR_RETURN(const SafePath volume,
                   SafePath::Resolve(record.volume, "cannot use " + Quote(record.volume)));
  return volume.exposed();
}

absl::StatusOr<std::string> HostOptions(const Record& record, const MountEntry& host) {
  std::string options = (host.flags & MS_NOEXEC) != 0 ? "noexec" : "exec";
  if ((host.flags & MS_NOATIME) != 0) options += ",noatime";
  if (geteuid() != 0) return UserMayAllowOthers() ? options + ",allow_other" : options;
  ASSIGN_OR_RETURN(const bool exposed, OthersCanReplaceVolume(record));
  const uint64_t flags = exposed ? MS_NOSUID | MS_NODEV : host.flags;
  absl::StrAppend(&options, ",allow_other", (flags & MS_NOSUID) != 0 ? ",nosuid" : ",suid",
                  (flags & MS_NODEV) != 0 ? ",nodev" : ",dev");
  // A daemon that logged to syslog would wait for a logger that is waiting for the daemon.
  const std::string logs = RealOrGiven("/var/log");
  if (record.directory == logs || IsWithin(record.directory, Join(logs, "journal"))) {
    absl::StrAppend(&options, ",log=/run/alphafs-", record.name(), ".log");
  }
  return options;
}

}  // namespace

absl::Status CheckUserOptions(const std::string& options) {
  for (const std::string& setting : SplitOptions(options)) {
    const std::string key = setting.substr(0, setting.find('='));
    if (key == "fsname" || key == "subtype" || key == "label" || key == "remount" ||
        key == "_netdev") {
      return Error(EINVAL, "the option " + key + " does not suit an adopted directory");
    }
  }
  ASSIGN_OR_RETURN(const MountOptions parsed, ParseMountOptions(options));
  for (const std::string& path : {parsed.log, parsed.trace}) {
    if (path.empty()) continue;
    if (!path.starts_with('/')) return Error(EINVAL, Quote(path) + " has to be an absolute path");
    if (!PathExists(ParentOf(path))) {
      return Error(ENOENT, "the directory of " + Quote(path) + " does not exist");
    }
  }
  return ToTuning(parsed, kMinPageSize).status();
}

absl::StatusOr<std::string> PlaceVolume(const Record& record, const std::string& wish) {
  const std::string image = record.name() + ".img";
  if (wish.empty()) {
    // The files stay on the disk that they are on.
    struct stat registry = {};
    struct stat directory = {};
    const bool same_host = stat(ParentOf(record.folder).c_str(), &registry) == 0 &&
                           stat(record.directory.c_str(), &directory) == 0 &&
                           registry.st_dev == directory.st_dev;
    return same_host ? record.folder + ".img"
                     : Join(ParentOf(record.directory), ".alphafs-" + image);
  }
  ASSIGN_OR_RETURN(const SafePath place, SafePath::Resolve(wish, "cannot use " + Quote(wish)));
  if (S_ISDIR(place.info().st_mode)) return Join(place.real(), image);
  if (!S_ISBLK(place.info().st_mode)) return place.real();
  // A link in /dev is the user's own choice of a lasting name.
  ASSIGN_OR_RETURN(const std::string named, AbsolutePath(wish));
  return IsWithin(named, "/dev") && named != place.real() ? named : LastingNameOf(place.real());
}

absl::Status CheckHidesNothingNeeded(const Record& record) {
  const std::string& directory = record.directory;
  const auto refuse = [&](const char* who, const std::string& path) {
    return Error(EINVAL, absl::StrCat(Quote(directory), " cannot be adopted, since ", who,
                                      " needs ", Quote(path), " in order to start"));
  };
  std::vector<std::string> trees = {ParentOf(record.folder)};
  for (const char* tree : kNeededTrees) trees.push_back(RealOrGiven(tree));
  for (const std::string& tree : trees) {
    if (IsWithin(tree, directory) || IsWithin(directory, tree)) return refuse("alphafs", tree);
  }
  ASSIGN_OR_RETURN(const MountOptions options, ParseMountOptions(record.user_options));
  std::vector<std::string> files = MappedFiles();
  files.insert(files.end(), {record.volume, options.log, options.trace});
  for (const std::string& file : files) {
    if (!file.empty() && IsWithin(RealOrGiven(file), directory)) return refuse("alphafs", file);
  }
  for (const char* path : kNeededByBoot) {
    if (record.boot && IsWithin(RealOrGiven(path), directory)) return refuse("systemd", path);
  }
  return absl::OkStatus();
}

absl::Status CheckNoMountsInside(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::vector<MountEntry> table, ReadMountTable());
  for (const MountEntry& mount : table) {
    if (mount.mountpoint == directory || !IsWithin(mount.mountpoint, directory)) continue;
    return Error(EBUSY, Quote(directory) + " has a mount inside, at " + Quote(mount.mountpoint),
                 "unmount that first");
  }
  return absl::OkStatus();
}

absl::Status PlanAdoption(const Registry& registry, Record& record) {
  RETURN_IF_ERROR(CheckHidesNothingNeeded(record));
  RETURN_IF_ERROR(CheckOtherAdoptions(registry, record));
  ASSIGN_OR_RETURN(const MountEntry host, HostOf(record.directory));
  RETURN_IF_ERROR(CheckHost(record, host));
  RETURN_IF_ERROR(CheckNoMountsInside(record.directory));
  RETURN_IF_ERROR(CheckVolumeHost(record, host));
  RETURN_IF_ERROR(CheckVolumePlaceIsFree(record));
  ASSIGN_OR_RETURN(record.host_options, HostOptions(record, host));
  return ParseMountOptions(record.options()).status();
}

absl::Status CheckGrantsNoPrivilege(const Record& record, const Survey& survey) {
  ASSIGN_OR_RETURN(const bool exposed, OthersCanReplaceVolume(record));
  if (!exposed || survey.privileged_file.empty()) return absl::OkStatus();
  return Error(EPERM,
               absl::StrCat(Quote(survey.privileged_file),
                            " is a device or a privileged program, and other users can replace ",
                            Quote(record.volume)),
               "remove that file, or keep the volume where only root can write");
}

absl::StatusOr<Survey> SurveyMovableTree(const Node& root, Reporter& reporter) {
  const std::string name = Quote(root.path());
  ASSIGN_OR_RETURN(const std::vector<std::string> names, root.List());
  if (std::ranges::count(names, ".alphafs") > 0) {
    return Error(EEXIST, name + " holds '.alphafs', a name that alphafs keeps for itself",
                 "rename that");
  }
  if (HasNote(root)) {
    return Error(EEXIST, absl::StrCat(name, " holds ", kNoteName, ", the mark of another adoption"),
                 "read that file, and remove it if it is out of date");
  }
  if ((ReadFlags(root) & kLockingFlags) != 0) {
    return Error(EPERM, name + " is immutable or append-only", "'chattr -ia' lifts that");
  }
  return SurveyTree(root, reporter);
}

}  // namespace alphafs::adopt
