// What one write to the `control` file asks for. A failed write returns only an errno, so
// `alphafs set` runs the daemon's parser first, in order to tell the user the cause.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "fs/control/options.h"

namespace alphafs {

enum class Action { kFlush, kClean, kDropCache };

struct ControlRequest {
  MountOptions options;  // The options in force, with the settings applied.
  std::vector<Action> actions;
};

// `text` has a setting or an action on each line; blank lines and those that start with # are
// skipped. The settings are checked together. Has no effects, and fails with EINVAL only.
absl::StatusOr<ControlRequest> ParseControlRequest(absl::string_view text,
                                                   const MountOptions& in_force,
                                                   uint32_t page_size);

// Turns the arguments of `alphafs set` into such text, with a trace's path made absolute. An
// argument may hold several settings between commas, unless it starts with "trace=". Refuses a
// setting that is wrong on any mount.
absl::StatusOr<std::string> ComposeControlRequest(const std::vector<std::string>& arguments);

}  // namespace alphafs
