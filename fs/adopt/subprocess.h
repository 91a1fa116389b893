// Runs other programs, and other commands of this one. Thread-safe.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"

namespace alphafs::adopt {

// The real path of this program.
std::string OwnProgram();

// Waits for the program, which is looked for in PATH. If it fails, the error is what it printed, on
// one line. If it succeeds, what it printed on standard error is passed on as a warning.
absl::Status RunProgram(std::vector<std::string> argv);
absl::Status RunAlphafs(std::vector<std::string> arguments);

}  // namespace alphafs::adopt
