// A Filesystem by paths, for tests that expect each step to succeed: a step that fails ends the
// program with its message. As thread-safe as the Filesystem, which has to outlive it.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/filesystem.h"
#include "fs/core/names.h"

namespace alphafs::test {

void Must(const absl::Status& status, const char* file = __builtin_FILE(),
          int line = __builtin_LINE());
template <typename T>
T Must(absl::StatusOr<T> result, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  Must(result.status(), file, line);
  return *std::move(result);
}

// Paths are relative to the root, which is "". It keeps no references to inodes.
class Tree {
 public:
  explicit Tree(Filesystem& filesystem) : filesystem_(filesystem) {}

  // The result points into `path`.
  Name NameOf(absl::string_view path) const;
  Ino Find(absl::string_view path) const;
  bool Exists(absl::string_view path) const;
  Stat StatOf(absl::string_view path) const;
  // Sorted, without "." and "..".
  std::vector<std::string> List(absl::string_view path) const;

  Ino Make(absl::string_view path, const NewNode& node, const Caller& caller = {}) const;
  Ino MakeDirectory(absl::string_view path) const { return Make(path, {S_IFDIR | 0755}); }
  void Link(absl::string_view from, absl::string_view to) const;
  // Makes the file if there is none.
  Ino Write(absl::string_view path, absl::string_view bytes, uint64_t offset = 0) const;
  absl::StatusOr<std::string> TryRead(absl::string_view path) const;
  std::string Read(absl::string_view path) const { return Must(TryRead(path)); }

 private:
  Filesystem& filesystem_;
};

}  // namespace alphafs::test
