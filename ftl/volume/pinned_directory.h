// The path of a directory, for code such as RocksDB that takes no descriptor. Pinning keeps another
// user from redirecting that path. A pinned path is valid only while this object lives. Not
// thread-safe.
#pragma once

#include <string>
#include <utility>

#include "ftl/base/unique_fd.h"

namespace alphafs {

class PinnedDirectory {
 public:
  PinnedDirectory() = default;
  explicit PinnedDirectory(std::string path) : path_(std::move(path)) {}

  // Makes path() lead to the open `directory` whatever is renamed above it, if /proc is mounted.
  // With CAP_SYS_ADMIN and Linux 5.14, no symbolic link within the directory is followed either.
  void Pin(const UniqueFd& directory);

  const std::string& path() const { return path_; }

 private:
  std::string path_;
  UniqueFd fd_;
};

}  // namespace alphafs
