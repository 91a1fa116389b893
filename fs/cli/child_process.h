// Runs a function in a process of its own.
#pragma once

#include <functional>
#include <string>

#include "absl/status/statusor.h"

namespace alphafs {

struct ChildResult {
  int exit_code = 0;   // What the function returned, or EINTR if a signal ended the child.
  std::string output;  // What the child wrote to standard error.
};

// Forks, runs `body` in the child and waits for it. The caller must not have started any thread.
absl::StatusOr<ChildResult> RunChild(const std::function<int()>& body);

}  // namespace alphafs
