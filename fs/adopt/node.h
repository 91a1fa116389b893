// One file of any type in a tree of the host or of a mount. It is held by a descriptor and reached
// from its parent's, so no symbolic link is ever followed, whatever others rename meanwhile.
// Immutable, so threads may share it.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/base/unique_fd.h"

namespace alphafs::adopt {

class Node {
 public:
  // `path` is what messages call the file.
  static absl::StatusOr<Node> Open(int directory, const std::string& name, std::string path);
  absl::StatusOr<Node> Child(const std::string& name) const;
  // The same file, with what stat says of it now.
  absl::StatusOr<Node> Refresh() const;

  const std::string& path() const { return path_; }
  const struct stat& info() const { return info_; }
  bool is_directory() const { return S_ISDIR(info_.st_mode); }
  bool is_regular() const { return S_ISREG(info_.st_mode); }
  bool is_symlink() const { return S_ISLNK(info_.st_mode); }

  // An O_PATH descriptor, and a path that leads to the file itself even if it is a symbolic link.
  int fd() const { return fd_.get(); }
  std::string pinned() const;

  // For a directory or a regular file. It leaves the access time alone where it may, and fails with
  // EWOULDBLOCK rather than wait for another program's lease.
  absl::StatusOr<UniqueFd> OpenForReading() const;
  // A directory's names, sorted.
  absl::StatusOr<std::vector<std::string>> List() const;
  absl::StatusOr<std::string> ReadLink() const;

  // "cannot `verb` 'path': <the system's text for `error`>".
  absl::Status Failure(absl::string_view verb, int error = errno) const;

 private:
  Node() = default;
  static absl::StatusOr<Node> Examine(UniqueFd fd, std::string path);

  UniqueFd fd_;
  std::string path_;
  struct stat info_ = {};
};

struct DataRange {
  uint64_t begin = 0;
  uint64_t end = 0;
};

// The first bytes from `offset` on that are no hole in `file`, which is `node` opened. At the end
// of the data, an empty range at the node's size.
absl::StatusOr<DataRange> NextData(const Node& node, const UniqueFd& file, uint64_t offset);

// Fills `buffer`, or fails.
absl::Status ReadExactly(const Node& node, const UniqueFd& file, uint64_t offset,
                         std::string& buffer);

}  // namespace alphafs::adopt
