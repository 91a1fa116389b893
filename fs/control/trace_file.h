// Decides where a trace may be written, and creates its file.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

// Absolute and without symbolic links, or empty if not known.
struct MountPaths {
  std::string volume;
  std::string mountpoint;
};

// How every trace begins.
inline constexpr absl::string_view kTraceSignature = "# alphafs trace";

// Refuses a file in the mount, which would record itself, or in the volume; and any existing file
// that is neither empty nor a trace, which keeps the volume's data safe wherever it lies.
absl::Status CheckTraceFile(const std::string& path, const MountPaths& paths);

// Runs CheckTraceFile, and then creates or empties the file and locks it.
absl::StatusOr<UniqueFd> CreateTraceFile(const std::string& path, const MountPaths& paths);

}  // namespace alphafs
