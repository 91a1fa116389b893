#include <fcntl.h>

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "fs/adopt/metadata.h"
#include "fs/adopt/survey.h"
#include "fs/adopt/tree.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {
namespace {

absl::Status Expect(bool same, const Node& original, absl::string_view what) {
  if (same) return absl::OkStatus();
  return Error(EIO, absl::StrCat("the copy of ", Quote(original.path()), " differs in its ", what));
}

class TreeComparer {
 public:
  explicit TreeComparer(Meter meter) : meter_(meter) {}

  absl::Status Compare(const Node& original, const Node& copy) {
    RETURN_IF_ERROR(meter_.Add(kWorkPerName));
    if (!original.is_directory() && (original.info().st_nlink > 1 || copy.info().st_nlink > 1)) {
      const auto [twin, is_new] = twins_.try_emplace(original.info().st_ino, copy.info().st_ino);
      if (!is_new) return Expect(twin->second == copy.info().st_ino, original, "hard links");
    }
    RETURN_IF_ERROR(CompareMetadata(original, copy));
    if (original.is_regular()) return CompareData(original, copy);
    if (original.is_directory()) return CompareEntries(original, copy);
    if (!original.is_symlink()) return absl::OkStatus();
    ASSIGN_OR_RETURN(const std::string target, original.ReadLink());
    ASSIGN_OR_RETURN(const std::string copied_target, copy.ReadLink());
    return Expect(target == copied_target, original, "target");
  }

 private:
  static absl::Status CompareMetadata(const Node& original, const Node& copy) {
    const struct stat& a = original.info();
    const struct stat& b = copy.info();
    RETURN_IF_ERROR(Expect(a.st_mode == b.st_mode && a.st_rdev == b.st_rdev, original, "mode"));
    RETURN_IF_ERROR(Expect(a.st_uid == b.st_uid && a.st_gid == b.st_gid, original, "owner"));
    RETURN_IF_ERROR(Expect(original.is_directory() || a.st_size == b.st_size, original, "size"));
    // Some hosts keep whole seconds.
    RETURN_IF_ERROR(Expect(a.st_mtim.tv_sec == b.st_mtim.tv_sec &&
                               (a.st_mtim.tv_nsec == b.st_mtim.tv_nsec || b.st_mtim.tv_nsec == 0),
                           original, "modification time"));
    ASSIGN_OR_RETURN(const Xattrs xattrs, ReadXattrs(original));
    ASSIGN_OR_RETURN(const Xattrs copied_xattrs, ReadXattrs(copy));
    return Expect(xattrs == copied_xattrs, original, "extended attributes");
  }

  absl::Status CompareEntries(const Node& original, const Node& copy) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, original.List());
    ASSIGN_OR_RETURN(const std::vector<std::string> copied_names, copy.List());
    RETURN_IF_ERROR(Expect(names == copied_names, original, "entries"));
    for (const std::string& name : names) {
      ASSIGN_OR_RETURN(const Node child, original.Child(name));
      ASSIGN_OR_RETURN(const Node copied_child, copy.Child(name));
      RETURN_IF_ERROR(Compare(child, copied_child));
    }
    return absl::OkStatus();
  }

  // Skips only what is a hole in both.
  absl::Status CompareData(const Node& original, const Node& copy) {
    const uint64_t size = original.info().st_size;
    if (size == 0) return absl::OkStatus();
    ASSIGN_OR_RETURN(const UniqueFd file, original.OpenForReading());
    ASSIGN_OR_RETURN(const UniqueFd copied_file, copy.OpenForReading());
    posix_fadvise(copied_file.get(), 0, 0, POSIX_FADV_DONTNEED);
    DataRange data;
    DataRange copied_data;
    for (uint64_t offset = 0;; offset += bytes_.size()) {
      if (offset >= data.end) {
        ASSIGN_OR_RETURN(data, NextData(original, file, offset));
      }
      if (offset >= copied_data.end) {
        ASSIGN_OR_RETURN(copied_data, NextData(copy, copied_file, offset));
      }
      const DataRange& first = data.begin <= copied_data.begin ? data : copied_data;
      offset = std::max(offset, first.begin);
      if (offset >= size) return absl::OkStatus();
      bytes_.resize(std::min(kMiB, first.end - offset));
      copied_bytes_.resize(bytes_.size());
      RETURN_IF_ERROR(ReadExactly(original, file, offset, bytes_));
      RETURN_IF_ERROR(ReadExactly(copy, copied_file, offset, copied_bytes_));
      RETURN_IF_ERROR(Expect(bytes_ == copied_bytes_, original, "contents"));
      RETURN_IF_ERROR(meter_.Add(bytes_.size()));
    }
  }

  Meter meter_;
  std::string bytes_;
  std::string copied_bytes_;
  absl::flat_hash_map<ino_t, ino_t> twins_;  // The copy of each original with several names.
};

}  // namespace

absl::Status CompareTrees(const Node& original, const Node& copy, Meter meter) {
  ASSIGN_OR_RETURN(const Node current_original, original.Refresh());
  ASSIGN_OR_RETURN(const Node current_copy, copy.Refresh());
  return TreeComparer(meter).Compare(current_original, current_copy);
}

}  // namespace alphafs::adopt
