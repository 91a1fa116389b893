// Durable changes to the small files that describe an adoption. Each can be repeated. Thread-safe.
#pragma once

#include <sys/types.h>

#include <string>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"

namespace alphafs::adopt {

// After a crash the file is as it was, or holds all of `text`. `path` is absolute.
absl::Status ReplaceFile(const std::string& path, absl::string_view text, mode_t mode);
// The file that an interrupted ReplaceFile may leave. systemd passes over such a name.
std::string DraftOf(const std::string& path);

// Makes the directory and those above it, where they are missing.
absl::Status MakeDirectories(const std::string& path, mode_t mode);

// Removes a file, a link or an empty directory. A missing one is no error.
absl::Status RemoveFile(const std::string& path);

}  // namespace alphafs::adopt
