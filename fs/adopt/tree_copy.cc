#include <fcntl.h>

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/adopt/metadata.h"
#include "fs/adopt/survey.h"
#include "fs/adopt/tree.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {
namespace {

// Each copy starts out private, and gets its owner and mode only once it is complete.
class TreeCopier {
 public:
  TreeCopier(const Node& root, Meter meter) : root_(root), meter_(meter) {}

  absl::Status Run(const Node& original) {
    RETURN_IF_ERROR(RemoveAcls(root_));
    RETURN_IF_ERROR(Fill(original, root_, ""));
    // Flags come last, since an immutable file takes no further name.
    absl::Status refused;
    for (const auto& [place, flags] : flagged_) {
      ASSIGN_OR_RETURN(const Node copy, Find(place));
      refused.Update(WriteFlags(copy, flags));
    }
    if (!refused.ok()) {
      Log(Severity::kWarning,
          absl::StrCat("the copy lacks some flags of chattr (", refused.message(), ")"));
    }
    return absl::OkStatus();
  }

 private:
  // A `place` is a path from the root of the copy, with a slash before each name.
  absl::StatusOr<Node> Find(const std::string& place) const {
    ASSIGN_OR_RETURN(Node node, root_.Refresh());
    for (const absl::string_view name : absl::StrSplit(place, '/', absl::SkipEmpty())) {
      ASSIGN_OR_RETURN(node, node.Child(std::string(name)));
    }
    return node;
  }

  absl::Status Fill(const Node& original, const Node& copy, const std::string& place) {
    if (original.is_regular()) RETURN_IF_ERROR(CopyData(original, copy));
    if (original.is_directory()) {
      ASSIGN_OR_RETURN(const std::vector<std::string> names, original.List());
      for (const std::string& name : names) {
        ASSIGN_OR_RETURN(const Node child, original.Child(name));
        RETURN_IF_ERROR(CopyEntry(child, copy, name, absl::StrCat(place, "/", name)));
      }
    }
    if (const int flags = ReadFlags(original); flags != 0) flagged_.emplace_back(place, flags);
    return CopyMetadata(original, copy);
  }

  absl::Status CopyEntry(const Node& original, const Node& parent, const std::string& name,
                         const std::string& place) {
    RETURN_IF_ERROR(meter_.Add(kWorkPerName));
    if (!original.is_directory() && original.info().st_nlink > 1) {
      const auto [first, is_new] = first_places_.try_emplace(original.info().st_ino, place);
      if (!is_new) return Link(original, first->second, parent, name);
    }
    RETURN_IF_ERROR(Create(original, parent, name));
    ASSIGN_OR_RETURN(const Node copy, parent.Child(name));
    return Fill(original, copy, place);
  }

  absl::Status Link(const Node& original, const std::string& first, const Node& parent,
                    const std::string& name) const {
    const size_t slash = first.rfind('/');
    ASSIGN_OR_RETURN(const Node holder, Find(first.substr(0, slash)));
    if (linkat(holder.fd(), &first[slash + 1], parent.fd(), name.c_str(), 0) == 0) {
      return absl::OkStatus();
    }
    return original.Failure("copy");
  }

  static absl::Status Create(const Node& original, const Node& parent, const std::string& name) {
    const struct stat& info = original.info();
    int result = 0;
    if (original.is_directory()) {
      result = mkdirat(parent.fd(), name.c_str(), S_IRWXU);
    } else if (original.is_symlink()) {
      ASSIGN_OR_RETURN(const std::string target, original.ReadLink());
      result = symlinkat(target.c_str(), parent.fd(), name.c_str());
    } else {
      const mode_t mode = (info.st_mode & S_IFMT) | S_IRUSR | S_IWUSR;
      result = mknodat(parent.fd(), name.c_str(), mode, info.st_rdev);
    }
    return result == 0 ? absl::OkStatus() : original.Failure("copy");
  }

  absl::Status CopyData(const Node& original, const Node& copy) {
    const off_t size = original.info().st_size;
    if (size == 0) return absl::OkStatus();
    ASSIGN_OR_RETURN(const UniqueFd from, original.OpenForReading());
    const UniqueFd to(open(copy.pinned().c_str(), O_WRONLY | O_CLOEXEC));
    if (!to.valid()) return original.Failure("copy");
    for (DataRange range;;) {
      if (range.begin == range.end) {
        ASSIGN_OR_RETURN(range, NextData(original, from, range.end));
        if (range.begin == range.end) break;
      }
      buffer_.resize(std::min(kMiB, range.end - range.begin));
      RETURN_IF_ERROR(ReadExactly(original, from, range.begin, buffer_));
      const ssize_t written = TEMP_FAILURE_RETRY(
          pwrite(to.get(), buffer_.data(), buffer_.size(), static_cast<off_t>(range.begin)));
      if (written < 0) return original.Failure("copy");
      range.begin += written;
      RETURN_IF_ERROR(meter_.Add(written));
    }
    return ftruncate(to.get(), size) == 0 ? absl::OkStatus() : original.Failure("copy");
  }

  const Node& root_;
  Meter meter_;
  std::string buffer_;
  absl::flat_hash_map<ino_t, std::string> first_places_;  // Of originals with several names.
  std::vector<std::pair<std::string, int>> flagged_;
};

}  // namespace

absl::Status CopyTree(const Node& original, const Node& copy, Meter meter) {
  ASSIGN_OR_RETURN(const Node current, original.Refresh());
  return TreeCopier(copy, meter).Run(current);
}

}  // namespace alphafs::adopt
