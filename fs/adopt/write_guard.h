// Keeps root's programs from writing into a placeholder for the moment in which it is renamed, and
// so cannot be immutable. The guard is a read-only mount of the placeholder on itself, and moves
// with it. Where this process may not mount, there is no guard. Not thread-safe.
#pragma once

#include <string>
#include <utility>

#include "absl/functional/function_ref.h"

namespace alphafs::adopt {

class WriteGuard {
 public:
  // The placeholder is at `from`, and is about to go to `to`. Both are real paths.
  WriteGuard(std::string from, std::string to) : from_(std::move(from)), to_(std::move(to)) {}
  WriteGuard(const WriteGuard&) = delete;
  ~WriteGuard();

  // Takes effect until the object ends.
  void Mount();
  // Calls `rename`, which uses descriptors and no paths, and returns the errno that it returns.
  int Move(absl::FunctionRef<int()> rename);

  // Removes any guard at `path`, as one that a killed command has left.
  static void Remove(const std::string& path);

 private:
  const std::string from_;
  const std::string to_;
  bool mounted_ = false;
};

}  // namespace alphafs::adopt
