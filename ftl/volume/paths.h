// Operations on paths and small files of the host. Their errors name the path.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {

std::string Join(absl::string_view directory, absl::string_view name);

// Puts the working directory before a relative path, and leaves symbolic links as they are.
absl::StatusOr<std::string> AbsolutePath(const std::string& path);
// Absolute, and without symbolic links. The file has to exist.
absl::StatusOr<std::string> RealPath(const std::string& path);
// Like RealPath, but the last component may be missing, or be a mount that does not answer.
absl::StatusOr<std::string> ResolvePath(const std::string& path);
// A path in /proc that leads to the file of `fd`, for as long as `fd` stays open.
std::string PathOfDescriptor(int fd);
// The directory that holds `path`, which is absolute.
std::string ParentOf(absl::string_view path);
// Whether `path` is `directory` or lies beneath it. Both are real paths, except that nothing
// lies within an empty one.
bool IsWithin(absl::string_view path, absl::string_view directory);

// True for a dangling link as well.
bool PathExists(const std::string& path);
// Empty unless `path` is a symbolic link.
std::string LinkTarget(const std::string& path);

absl::StatusOr<std::vector<std::string>> ListDirectory(const std::string& path);
// Invalid if `name` is no directory, or is a symbolic link.
UniqueFd OpenSubdirectory(const UniqueFd& parent, const char* name);
absl::Status SyncDirectory(const std::string& path);
// Makes the name of `path`, which is absolute, durable.
absl::Status SyncParentOf(const std::string& path);
absl::StatusOr<std::string> ReadWholeFile(const std::string& path);
// Reads from the current position of `fd`. `name` is for the error message.
absl::StatusOr<std::string> ReadToEnd(int fd, absl::string_view name);

}  // namespace alphafs
