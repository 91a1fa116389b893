// Runs a function in a process of its own.
#pragma once

#include <functional>
#include <string>

#include "absl/status/statusor.h"

namespace alphafs {

struct ChildResult {
  int exit_code = 0;   // What the function returned, or EINTR if a signal ended it.
  std::string output;  // What it wrote to standard error.
};

// No thread may have been started.
absl::StatusOr<ChildResult> RunChild(const std::function<int()>& body);

}  // namespace alphafs
