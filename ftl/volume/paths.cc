#include "ftl/volume/paths.h"

#include <fcntl.h>

#include <filesystem>
#include <system_error>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {

std::string Join(absl::string_view directory, absl::string_view name) {
  return absl::StrCat(absl::StripSuffix(directory, "/"), "/", name);
}

absl::StatusOr<std::string> AbsolutePath(const std::string& path) {
  std::error_code error;
  std::string absolute = std::filesystem::absolute(path, error);
  if (error) return SystemError("cannot use the path " + Quote(path), error.value());
  while (absolute.size() > 1 && absolute.back() == '/') absolute.pop_back();
  return absolute;
}

absl::StatusOr<std::string> RealPath(const std::string& path) {
  std::error_code error;
  std::string real = std::filesystem::canonical(path, error);
  if (error) return SystemError("cannot find " + Quote(path), error.value());
  return real;
}

absl::StatusOr<std::string> ResolvePath(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string absolute, AbsolutePath(path));
  // Unlike stat, an O_PATH descriptor asks nothing of the filesystem that it arrives at.
  if (const UniqueFd fd(open(absolute.c_str(), O_PATH | O_CLOEXEC)); fd.valid()) {
    std::string real = LinkTarget(PathOfDescriptor(fd.get()));
    if (absl::StartsWith(real, "/")) return real;
  }
  ASSIGN_OR_RETURN(const std::string parent, RealPath(ParentOf(absolute)));
  return Join(parent, std::filesystem::path(absolute).filename().string());
}

std::string PathOfDescriptor(int fd) { return absl::StrCat("/proc/self/fd/", fd); }

std::string ParentOf(absl::string_view path) {
  return std::filesystem::path(std::string(path)).parent_path();
}

bool IsWithin(absl::string_view path, absl::string_view directory) {
  if (directory.empty()) return false;
  return path == directory || absl::StartsWith(path, Join(directory, ""));
}

bool PathExists(const std::string& path) {
  std::error_code error;
  return std::filesystem::exists(std::filesystem::symlink_status(path, error));
}

std::string LinkTarget(const std::string& path) {
  std::error_code error;
  return std::filesystem::read_symlink(path, error);
}

absl::StatusOr<std::vector<std::string>> ListDirectory(const std::string& path) {
  std::vector<std::string> names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(path, error), end; entry != end;
       entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  if (error) return SystemError("cannot list " + Quote(path), error.value());
  return names;
}

UniqueFd OpenSubdirectory(const UniqueFd& parent, const char* name) {
  return UniqueFd(openat(parent.get(), name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
}

absl::Status SyncDirectory(const std::string& path) {
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // EINVAL comes from hosts whose directories need no flush.
  if (fd.valid() && (fsync(fd.get()) == 0 || errno == EINVAL)) return absl::OkStatus();
  return SystemError("cannot flush " + Quote(path));
}

absl::Status SyncParentOf(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string real, RealPath(path));
  // A parent that may be written but not read cannot be opened; its host commits in order.
  const absl::Status status = SyncDirectory(ParentOf(real));
  return ErrnoOf(status) == EACCES ? absl::OkStatus() : status;
}

absl::StatusOr<std::string> ReadWholeFile(const std::string& path) {
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd.valid()) return SystemError("cannot open " + Quote(path));
  return ReadToEnd(fd.get(), Quote(path));
}

absl::StatusOr<std::string> ReadToEnd(int fd, absl::string_view name) {
  std::string text;
  char buffer[16 * kKiB];
  while (const ssize_t bytes = TEMP_FAILURE_RETRY(read(fd, buffer, sizeof buffer))) {
    if (bytes < 0) return SystemError(absl::StrCat("cannot read ", name));
    text.append(buffer, bytes);
  }
  return text;
}

}  // namespace alphafs
