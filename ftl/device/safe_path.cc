#include "ftl/device/safe_path.h"

#include <fcntl.h>
#include <grp.h>
#include <linux/magic.h>
#include <linux/mount.h>
#include <pwd.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include <algorithm>
#include <climits>
#include <filesystem>
#include <optional>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/base/uid_map.h"

namespace alphafs {
namespace {

constexpr int kMaxLinks = 40;  // As in the kernel.

// A user namespace shows the files of all users outside it, root among them, under one unused ID.
bool IsInOurNamespace(uid_t user) {
  const std::optional<UidMap> map = UidMap::Read("/proc/self");
  return !map || map->MapsInside(user);
}

// Whether this process is root and `user` is an ordinary user, who might set a trap for it.
bool IsUntrusted(uid_t user) { return user != 0 && geteuid() == 0 && IsInOurNamespace(user); }

// Whether this process is root and an ordinary user can change the entries of `directory`.
bool IsWritableByUntrusted(const struct stat& directory) {
  return IsUntrusted(directory.st_uid) ||
         (geteuid() == 0 && (directory.st_mode & (S_IWGRP | S_IWOTH)) != 0);
}

bool IsSticky(const struct stat& info) { return (info.st_mode & S_ISVTX) != 0; }

bool IsSameInode(const struct stat& a, const struct stat& b) {
  return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

bool IsMember(uid_t user, gid_t group) {
  std::vector<char> strings(16 * kKiB);
  passwd account = {};
  passwd* found = nullptr;
  getpwuid_r(user, &account, strings.data(), strings.size(), &found);
  if (found == nullptr) return false;
  std::vector<gid_t> groups(NGROUPS_MAX);
  int count = NGROUPS_MAX;
  if (getgrouplist(account.pw_name, account.pw_gid, groups.data(), &count) < 0) return false;
  groups.resize(count);
  return std::ranges::count(groups, group) > 0;
}

// Whether `user` has `right`, which is S_IWOTH or S_IXOTH. The owner can give itself either.
bool Permits(const struct stat& info, uid_t user, mode_t right) {
  return info.st_uid == user || (info.st_mode & right) != 0 ||
         ((info.st_mode & right << 3) != 0 && IsMember(user, info.st_gid));
}

// Whether `user` can change the file or directory at will. Write access to a sticky directory, such
// as /tmp, gives no power over the entries of other users.
bool Controls(uid_t user, const struct stat& info) {
  return IsSticky(info) ? info.st_uid == user : Permits(info, user, S_IWOTH);
}

absl::Status Replaced(const std::string& path) {
  return Error(EPERM, Quote(path) + " was replaced while it was being opened");
}

}  // namespace

// One resolution of a path. An untrusted user's symbolic link is followed provisionally, and is
// accepted once the walk reaches something that this user controls. The walk fails if a link is
// still pending at its end.
class SafePath::Walk {
 public:
  explicit Walk(bool to_mount_point) : to_mount_point_(to_mount_point) {}

  absl::StatusOr<SafePath> Run(const std::string& path, absl::string_view action);

 private:
  // An untrusted user's link that has not yet led to anything that its owner controls.
  struct Link {
    std::string path;
    uid_t owner;
    size_t names_after;  // How many components are left once the link's target has been reached.
    bool target_reached = false;
  };

  absl::Status FollowAll(const std::string& path);
  void Prepend(const std::filesystem::path& path);
  absl::Status LookUp();
  absl::Status CheckHardLinks();
  // Returns false if the link's target is yet to be walked.
  absl::StatusOr<bool> FollowLink();
  void AcceptLinks(const struct stat& place);
  void AcceptLinksToCoveredDirectory();
  static absl::Status Refuse(const Link& link);

  const bool to_mount_point_;
  SafePath current_;  // The component that was looked up last.
  struct stat directory_info_ = {};
  std::filesystem::path directory_path_;
  std::vector<std::string> names_;  // Those still to look up, the next one last.
  std::vector<Link> pending_links_;
  int links_followed_ = 0;
};

absl::StatusOr<SafePath> SafePath::Walk::Run(const std::string& path, absl::string_view action) {
  RETURN_IF_ERROR(Annotate(FollowAll(path), action));
  current_.action_ = std::string(action);
  return std::move(current_);
}

absl::Status SafePath::Walk::FollowAll(const std::string& path) {
  if (path.empty()) return Error(ENOENT);
  const bool absolute = path.front() == '/';
  std::error_code ignored;
  if (!absolute) directory_path_ = std::filesystem::current_path(ignored);
  current_.directory_ = UniqueFd(open(absolute ? "/" : ".", O_PATH | O_CLOEXEC));
  if (!current_.directory_.valid() || fstat(current_.directory_.get(), &directory_info_) != 0) {
    return Error(errno);
  }
  for (Prepend(path);;) {
    RETURN_IF_ERROR(LookUp());
    RETURN_IF_ERROR(CheckHardLinks());
    if (S_ISLNK(current_.info_.st_mode)) {
      ASSIGN_OR_RETURN(const bool arrived, FollowLink());
      if (!arrived) continue;
    }
    AcceptLinks(current_.exists() ? current_.info_ : directory_info_);
    if (names_.empty()) break;
    current_.directory_ = std::move(current_.entry_);
    directory_info_ = current_.info_;
    directory_path_ = current_.real_;
  }
  if (to_mount_point_ && !pending_links_.empty()) AcceptLinksToCoveredDirectory();
  if (!pending_links_.empty()) return Refuse(pending_links_.back());
  if (S_ISFIFO(current_.info_.st_mode) && !current_.is_process_link_ &&
      IsUntrusted(current_.info_.st_uid)) {
    return Error(EPERM,
                 absl::StrCat(Quote(current_.real_), " is a FIFO of user ", current_.info_.st_uid),
                 "choose another file");
  }
  current_.exposed_ |= S_ISDIR(current_.info_.st_mode) && IsWritableByUntrusted(current_.info_);
  return absl::OkStatus();
}

// The first name of an absolute path is "/", which openat(2) finds from any directory.
void SafePath::Walk::Prepend(const std::filesystem::path& path) {
  const std::vector<std::string> names(path.begin(), path.end());
  for (auto name = names.rbegin(); name != names.rend(); ++name) {
    names_.push_back(name->empty() ? "." : *name);
  }
}

absl::Status SafePath::Walk::LookUp() {
  const std::string& name = current_.name_ = std::move(names_.back());
  names_.pop_back();
  current_.real_ = name == "."    ? directory_path_
                   : name == ".." ? directory_path_.parent_path()
                                  : directory_path_ / name;
  current_.info_ = {};
  current_.is_process_link_ = false;
  current_.in_shared_directory_ = IsWritableByUntrusted(directory_info_);
  current_.exposed_ |= current_.in_shared_directory_ &&
                       (!IsSticky(directory_info_) || IsUntrusted(directory_info_.st_uid));
  for (const Link& link : pending_links_) {
    if (!Permits(directory_info_, link.owner, S_IXOTH)) return Refuse(link);
  }

  // Only with O_DIRECTORY does an automount point get mounted.
  constexpr int kFlags = O_PATH | O_NOFOLLOW | O_CLOEXEC;
  int entry = openat(current_.directory_.get(), name.c_str(), kFlags | O_DIRECTORY);
  if (entry < 0 && errno == ENOTDIR)
    entry = openat(current_.directory_.get(), name.c_str(), kFlags);
  if (entry < 0 && (errno != ENOENT || !names_.empty())) return Error(errno);
  current_.entry_ = UniqueFd(entry);
  return entry < 0 || fstat(entry, &current_.info_) == 0 ? absl::OkStatus() : Error(errno);
}

absl::Status SafePath::Walk::CheckHardLinks() {
  if (!current_.exists() || !current_.in_shared_directory_ || S_ISDIR(current_.info_.st_mode) ||
      (IsUntrusted(current_.info_.st_uid) && current_.info_.st_uid == directory_info_.st_uid)) {
    return absl::OkStatus();
  }
  // The links are counted through the name. The descriptor alone would show a count of one if the
  // hard link had been removed again after it was opened.
  struct stat named = {};
  if (fstatat(current_.directory_.get(), current_.name_.c_str(), &named, AT_SYMLINK_NOFOLLOW) !=
          0 ||
      !IsSameInode(named, current_.info_)) {
    return Replaced(current_.real_);
  }
  if (named.st_nlink <= 1) return absl::OkStatus();
  return Error(EPERM,
               Quote(current_.real_) + " is a hard link in a directory that other users can write",
               "replace it with a copy of itself, or choose another file");
}

absl::StatusOr<bool> SafePath::Walk::FollowLink() {
  if (++links_followed_ > kMaxLinks) return Error(ELOOP);
  if (IsUntrusted(current_.info_.st_uid))
    pending_links_.push_back({current_.real_, current_.info_.st_uid, names_.size()});
  std::string target(PATH_MAX, '\0');
  const ssize_t length = readlinkat(current_.entry_.get(), "", target.data(), target.size());
  if (length <= 0) return Error(length < 0 ? errno : ENOENT);
  target.resize(length);

  struct statfs host = {};
  if (fstatfs(current_.entry_.get(), &host) != 0 || host.f_type != PROC_SUPER_MAGIC) {
    Prepend(target);
    return false;
  }
  const int entry = openat(current_.directory_.get(), current_.name_.c_str(), O_PATH | O_CLOEXEC);
  if (entry < 0) return Error(errno);
  current_.entry_ = UniqueFd(entry);
  if (fstat(entry, &current_.info_) != 0) return Error(errno);
  if (target.front() == '/') current_.real_ = target;
  current_.is_process_link_ = true;
  return true;
}

// Accepts the pending links whose owners control `place`. Such an owner could have linked to
// `place` directly, so the route there gives it no more power.
void SafePath::Walk::AcceptLinks(const struct stat& place) {
  for (Link& link : pending_links_) link.target_reached |= link.names_after == names_.size();
  std::erase_if(pending_links_, [&](const Link& link) {
    return link.target_reached && Controls(link.owner, place);
  });
}

void SafePath::Walk::AcceptLinksToCoveredDirectory() {
  // A copy of the parent's mount, attached nowhere, has none of the mounts below it.
  const UniqueFd parent(syscall(SYS_open_tree, current_.directory_.get(), "",
                                AT_EMPTY_PATH | OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC));
  struct stat covered = {};
  if (parent.valid() &&
      fstatat(parent.get(), current_.name_.c_str(), &covered, AT_SYMLINK_NOFOLLOW) == 0) {
    AcceptLinks(covered);
  }
}

absl::Status SafePath::Walk::Refuse(const Link& link) {
  return Error(EPERM,
               absl::StrCat(Quote(link.path), " is a symbolic link of user ", link.owner,
                            " to something that this user may not write"),
               "name the target itself, or trust the link with 'chown -h root'");
}

absl::StatusOr<SafePath> SafePath::Resolve(const std::string& path, absl::string_view action) {
  return Walk(/*to_mount_point=*/false).Run(path, action);
}

absl::StatusOr<SafePath> SafePath::ResolveMountPoint(const std::string& path,
                                                     absl::string_view action) {
  return Walk(/*to_mount_point=*/true).Run(path, action);
}

absl::StatusOr<UniqueFd> SafePath::Open(int flags, mode_t mode) const {
  flags |= O_CLOEXEC | O_NOCTTY | (is_process_link_ ? 0 : O_NOFOLLOW);
  if (in_shared_directory_) {
    if (!exists() && (flags & O_CREAT) == 0) return SystemError(action_, ENOENT);
    // A file that has taken the name since Resolve must neither be used nor block the call.
    if (!exists()) flags |= O_EXCL;
    if (S_ISREG(info_.st_mode)) flags |= O_NONBLOCK;
  }
  UniqueFd fd(openat(directory_.get(), name_.c_str(), flags, mode));
  if (!fd.valid()) return SystemError(action_);
  if (struct stat opened = {}; in_shared_directory_ && exists() &&
                               (fstat(fd.get(), &opened) != 0 || !IsSameInode(opened, info_))) {
    return Annotate(Replaced(real_), action_);
  }
  return fd;
}

absl::Status SafePath::MakeDirectory(mode_t mode) const {
  if (mkdirat(directory_.get(), name_.c_str(), mode) != 0) return SystemError(action_);
  return absl::OkStatus();
}

absl::Status SafePath::Remove() const { return RemoveAt(directory_, real_); }

absl::StatusOr<UniqueFd> SafeOpen(const std::string& path, absl::string_view action, int flags,
                                  mode_t mode) {
  ASSIGN_OR_RETURN(const SafePath resolved, SafePath::Resolve(path, action));
  return resolved.Open(flags, mode);
}

absl::Status RemoveAt(const UniqueFd& directory, const std::string& path) {
  const std::string name = std::filesystem::path(path).filename();
  if (unlinkat(directory.get(), name.c_str(), 0) == 0 || errno == ENOENT ||
      (errno == EISDIR && unlinkat(directory.get(), name.c_str(), AT_REMOVEDIR) == 0)) {
    return absl::OkStatus();
  }
  const int error = errno;
  return SystemError("cannot remove " + Quote(path), error);
}

}  // namespace alphafs
