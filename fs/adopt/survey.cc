#include "fs/adopt/survey.h"

#include <fcntl.h>
#include <xxhash.h>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "fs/adopt/metadata.h"
#include "fs/control/stat_values.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {
namespace {

// A copy holds two descriptors for each level, and a process may have as few as 1,024.
constexpr int kMaxDepth = 400;
constexpr uint64_t kSurveyPage = 4 * kKiB;

absl::Status CheckUserCanCopy(const Node& node) {
  const struct stat& info = node.info();
  if (geteuid() == 0) return absl::OkStatus();
  const char* obstacle = nullptr;
  if (info.st_uid != geteuid()) {
    obstacle = " belongs to another user";
  } else if (info.st_gid != getegid() && group_member(info.st_gid) == 0) {
    obstacle = " belongs to a group that you are not in";
  } else if (S_ISBLK(info.st_mode) || S_ISCHR(info.st_mode)) {
    obstacle = " is a device";
  } else if ((ReadFlags(node) & kLockingFlags) != 0) {
    obstacle = " is immutable or append-only";
  }
  if (obstacle == nullptr) return absl::OkStatus();
  return Error(EPERM, Quote(node.path()) + obstacle, "only root can move that");
}

bool IsEncrypted(const Node& node) {
  struct statx info = {};
  return statx(node.fd(), "", AT_EMPTY_PATH, 0, &info) == 0 &&
         (info.stx_attributes & STATX_ATTR_ENCRYPTED) != 0;
}

// The kernel grants a write lease only on a file that nobody else has open, mapped or running.
bool IsOpenElsewhere(const UniqueFd& file) {
  if (fcntl(file.get(), F_SETLEASE, F_WRLCK) != 0) return errno == EAGAIN;
  fcntl(file.get(), F_SETLEASE, F_UNLCK);
  return false;
}

class Surveyor {
 public:
  Surveyor(const Node& root, Reporter& reporter)
      : root_(root), meter_(reporter, "Looking at files:") {}

  absl::StatusOr<Survey> Run() && {
    RETURN_IF_ERROR(Visit(root_, 0));
    for (const auto& [inode, links] : links_) {
      if (links.unseen > 0) survey_.linked_file = links.path;
    }
    return std::move(survey_);
  }

 private:
  struct Links {
    std::string path;
    int64_t unseen = 0;
  };

  absl::Status Visit(const Node& node, int depth) {
    RETURN_IF_ERROR(meter_.Add(1));
    RETURN_IF_ERROR(CheckUserCanCopy(node));
    ++survey_.names;
    if (!node.is_directory() && node.info().st_nlink > 1) {
      const auto [links, first] = links_.try_emplace(
          node.info().st_ino, Links{node.path(), static_cast<int64_t>(node.info().st_nlink)});
      --links->second.unseen;
      if (!first) return absl::OkStatus();
    }
    if (node.is_regular()) RETURN_IF_ERROR(VisitContents(node));
    // This comes after the lease, so a writer that had closed the file by then shows in its times.
    RETURN_IF_ERROR(MixInMetadata(node, /*is_root=*/depth == 0));
    return node.is_directory() ? VisitEntries(node, depth) : absl::OkStatus();
  }

  absl::Status VisitContents(const Node& node) {
    const absl::StatusOr<UniqueFd> file = node.OpenForReading();
    const bool leased = ErrnoOf(file.status()) == EWOULDBLOCK;
    if (!leased) RETURN_IF_ERROR(file.status());
    if (leased || IsOpenElsewhere(*file)) survey_.open_file = node.path();
    if (leased) return absl::OkStatus();
    const bool is_journal =
        node.path().starts_with("/var/log/journal/") &&
        (node.path().ends_with(".journal") || node.path().ends_with(".journal~"));
    for (DataRange range;;) {
      ASSIGN_OR_RETURN(range, NextData(node, *file, range.end));
      if (range.begin == range.end) return absl::OkStatus();
      const uint64_t pages = (range.end - 1) / kSurveyPage - range.begin / kSurveyPage + 1;
      survey_.data_bytes += pages * kSurveyPage;
      if (is_journal) survey_.journal_bytes += pages * kSurveyPage;
    }
  }

  absl::Status VisitEntries(const Node& directory, int depth) {
    ++survey_.directories;
    if (directory.info().st_dev != root_.info().st_dev) {
      return Error(EXDEV, Quote(directory.path()) + " is another filesystem or a subvolume",
                   "unmount it or move it away");
    }
    if (IsEncrypted(directory)) {
      return Error(ENOTSUP, Quote(directory.path()) + " is encrypted, which its copy would not be");
    }
    if (depth > kMaxDepth) {
      return Error(ELOOP, absl::StrCat(Quote(root_.path()), " has directories more than ",
                                       kMaxDepth, " levels deep"));
    }
    ASSIGN_OR_RETURN(const std::vector<std::string> names, directory.List());
    for (const std::string& name : names) {
      MixIn(name);
      const absl::StatusOr<Node> child = directory.Child(name);
      const absl::Status status = child.ok() ? Visit(*child, depth + 1) : child.status();
      if (ErrnoOf(status) != ENOENT) RETURN_IF_ERROR(status);
    }
    return absl::OkStatus();
  }

  absl::Status MixInMetadata(const Node& node, bool is_root) {
    struct stat info = {};
    if (fstat(node.fd(), &info) != 0) return node.Failure("examine");
    MixIn(absl::StrCat(info.st_ino, " ", info.st_mode, " ", info.st_uid, " ", info.st_gid, " ",
                       info.st_size, " ", info.st_mtim.tv_sec, ".", info.st_mtim.tv_nsec));
    MixIn(is_root ? absl::StrCat(ReadFlags(node))
                  : absl::StrCat(info.st_ctim.tv_sec, ".", info.st_ctim.tv_nsec));
    ASSIGN_OR_RETURN(const Xattrs xattrs, ReadXattrs(node));
    for (const auto& [name, value] : xattrs) {
      MixIn(name);
      MixIn(value);
      survey_.xattr_bytes += name.size() + value.size();
    }
    if (S_ISBLK(info.st_mode) || S_ISCHR(info.st_mode) || xattrs.contains("security.capability") ||
        (node.is_regular() && (info.st_mode & (S_ISUID | S_ISGID)) != 0)) {
      survey_.privileged_file = node.path();
    }
    if (node.is_symlink()) survey_.xattr_bytes += info.st_size;  // It is stored as they are.
    return absl::OkStatus();
  }

  void MixIn(const std::string& bytes) {
    survey_.fingerprint = XXH3_64bits_withSeed(bytes.data(), bytes.size(), survey_.fingerprint);
  }

  const Node& root_;
  Meter meter_;
  Survey survey_;
  absl::flat_hash_map<ino_t, Links> links_;
};

}  // namespace

uint64_t Survey::work() const { return data_bytes + names * kWorkPerName; }

std::string Survey::Describe() const {
  const uint64_t files = names - 1;
  return absl::StrCat(HumanSize(data_bytes), " in ", HumanCount(static_cast<double>(files)),
                      files == 1 ? " file" : " files");
}

absl::StatusOr<Survey> SurveyTree(const Node& root, Reporter& reporter) {
  return Surveyor(root, reporter).Run();
}

}  // namespace alphafs::adopt
