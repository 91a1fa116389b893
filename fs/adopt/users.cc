#include "fs/adopt/users.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <set>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/types/span.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

constexpr size_t kMaxNamedUsers = 8;

// Empty if the file has gone with its process, or may not be read.
std::vector<std::string> LinesOf(const std::string& file) {
  return absl::StrSplit(ReadWholeFile(file).value_or(""), '\n', absl::SkipEmpty());
}

std::vector<std::string> WordsOf(absl::string_view line) {
  return absl::StrSplit(line, ' ', absl::SkipEmpty());
}

// What is left of `line` from its first slash on.
std::string PathIn(const std::string& line) {
  return line.substr(std::min(line.find('/'), line.size()));
}

// A path in /proc is the one that its process sees, which in a container names another file than it
// does here. So a match of paths is always confirmed by the inode.
class UserSearch {
 public:
  UserSearch(const std::string& directory, MountEntry host)
      : directory_(directory),
        host_(std::move(host)),
        path_in_host_(host_.mountpoint == directory
                          ? host_.root
                          : Join(host_.root, directory.substr(Join(host_.mountpoint, "").size()))) {
    constexpr size_t kInodeColumn = 6;
    for (const std::string& line : LinesOf("/proc/net/unix")) {
      const std::vector<std::string> words = WordsOf(line);
      if (words.size() > kInodeColumn && IsWithin(PathIn(line), directory_)) {
        sockets_.insert(absl::StrCat("socket:[", words[kInodeColumn], "]"));
      }
    }
  }

  absl::StatusOr<std::vector<std::string>> Run() {
    std::vector<std::string> users;
    for (const MountEntry& mount : MountsOf(host_.device)) {
      if (ShowsPart(mount) && mount.mountpoint != directory_) {
        users.push_back("the mount at " + Quote(mount.mountpoint));
      }
    }
    ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory("/proc"));
    const std::string self = LinkTarget("/proc/self");
    for (const std::string& pid : names) {
      if (!absl::ascii_isdigit(pid[0]) || pid == self) continue;
      const std::string process = Join("/proc", pid);
      if (!HoldsFile(process) && !MapsFile(process) && !NamespaceHoldsPart(process)) continue;
      const std::string name = ReadWholeFile(Join(process, "comm")).value_or("");
      users.push_back(absl::StrCat(absl::Utf8SafeCHexEscape(absl::StripAsciiWhitespace(name)),
                                   " (process ", pid, ")"));
    }
    return users;
  }

 private:
  bool LeadsInside(const std::string& link) const {
    const std::string target = LinkTarget(link);
    if (sockets_.contains(target)) return true;
    struct stat held = {};
    // Even a file that has been deleted keeps a mount busy.
    if (host_.mountpoint == directory_) {
      return IsWithin(target, directory_) && stat(link.c_str(), &held) == 0 &&
             held.st_dev == host_.device;
    }
    // Through a mount of a directory above, the path begins otherwise, but has the same last names.
    const std::string path = target + "/";
    const std::string name = absl::StrCat("/", BaseName(directory_), "/");
    for (size_t at = path.find(name); at != path.npos; at = path.find(name, at + 1)) {
      const std::string here = directory_ + target.substr(at + name.size() - 1);
      struct stat named = {};
      if (lstat(here.c_str(), &named) == 0 && stat(link.c_str(), &held) == 0 &&
          held.st_dev == named.st_dev && held.st_ino == named.st_ino) {
        return true;
      }
    }
    return false;
  }

  bool HoldsFile(const std::string& process) const {
    std::vector<std::string> links = {"cwd", "root", "exe"};
    if (const auto fds = ListDirectory(Join(process, "fd")); fds.ok()) {
      for (const std::string& fd : *fds) links.push_back("fd/" + fd);
    }
    return std::ranges::any_of(
        links, [&](const std::string& link) { return LeadsInside(Join(process, link)); });
  }

  bool MapsFile(const std::string& process) const {
    constexpr size_t kInodeColumn = 4;
    return std::ranges::any_of(LinesOf(Join(process, "maps")), [&](const std::string& line) {
      const std::string path = PathIn(line);
      struct stat named = {};
      return IsWithin(path, directory_) && lstat(path.c_str(), &named) == 0 &&
             WordsOf(line)[kInodeColumn] == absl::StrCat(named.st_ino);
    });
  }

  bool ShowsPart(const MountEntry& mount) const { return IsWithin(mount.root, path_in_host_); }

  // Whether every mount of the host that the process sees takes part in mount propagation.
  bool FollowsUnmounts(const std::string& process) const {
    const std::string device = absl::StrCat(major(host_.device), ":", minor(host_.device));
    return std::ranges::all_of(LinesOf(Join(process, "mountinfo")), [&](const std::string& line) {
      return WordsOf(line)[2] != device || absl::StrContains(line, " master:") ||
             absl::StrContains(line, " shared:");
    });
  }

  // True for only the first process of each namespace.
  bool NamespaceHoldsPart(const std::string& process) {
    const std::string name = LinkTarget(Join(process, "ns/mnt"));
    if (name.empty() || !namespaces_.insert(name).second) return false;
    return std::ranges::any_of(MountsOf(host_.device, process), [&](const MountEntry& mount) {
      // Each sandboxed service has a copy of the mount at the directory, which ends with it.
      const bool is_copy = host_.mountpoint == directory_ && mount.mountpoint == directory_;
      return ShowsPart(mount) && !(is_copy && FollowsUnmounts(process));
    });
  }

  const std::string& directory_;
  const MountEntry host_;
  const std::string path_in_host_;
  std::set<std::string> sockets_;  // Those bound inside, as their links in /proc read.
  std::set<std::string> namespaces_ = {LinkTarget("/proc/self/ns/mnt")};
};

}  // namespace

absl::StatusOr<MountEntry> HostOf(const std::string& path) {
  ASSIGN_OR_RETURN(const std::vector<MountEntry> table, ReadMountTable());
  // In a chroot, the table may not have the root.
  MountEntry host{.root = "/", .mountpoint = "/"};
  for (const MountEntry& mount : table) {
    if (IsWithin(path, mount.mountpoint) && mount.mountpoint.size() >= host.mountpoint.size()) {
      host = mount;
    }
  }
  return host;
}

absl::Status CheckUnused(const std::string& directory, const std::string& name) {
  ASSIGN_OR_RETURN(MountEntry host, HostOf(directory));
  ASSIGN_OR_RETURN(const std::vector<std::string> users,
                   UserSearch(directory, std::move(host)).Run());
  if (users.empty()) return absl::OkStatus();
  const size_t named = std::min(users.size(), kMaxNamedUsers);
  std::string list = absl::StrJoin(absl::MakeSpan(users).first(named), ", ");
  if (named < users.size()) absl::StrAppend(&list, " and ", users.size() - named, " more");
  return Error(EBUSY, absl::StrCat(Quote(name), " is in use by ", list));
}

}  // namespace alphafs::adopt
