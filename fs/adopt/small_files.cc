#include "fs/adopt/small_files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cstdio>

#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/base/unique_fd.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {

std::string DraftOf(const std::string& path) { return path + "~"; }

absl::Status ReplaceFile(const std::string& path, absl::string_view text, mode_t mode) {
  const std::string draft = DraftOf(path);
  const std::string action = "cannot write " + Quote(path);
  const UniqueFd file(
      open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, mode));
  if (!file.valid()) return SystemError(action);
  const ssize_t written = write(file.get(), text.data(), text.size());
  if (written != std::ssize(text)) return SystemError(action, written < 0 ? errno : ENOSPC);
  if (fsync(file.get()) != 0 || rename(draft.c_str(), path.c_str()) != 0) {
    return SystemError(action);
  }
  return SyncDirectory(ParentOf(path));
}

absl::Status MakeDirectories(const std::string& path, mode_t mode) {
  if (!PathExists(ParentOf(path))) RETURN_IF_ERROR(MakeDirectories(ParentOf(path), mode));
  if (mkdir(path.c_str(), mode) != 0 && errno != EEXIST) {
    const int error = errno;
    return SystemError("cannot make the directory " + Quote(path), error);
  }
  return SyncParentOf(path);
}

absl::Status RemoveFile(const std::string& path) {
  const std::string action = "cannot remove " + Quote(path);
  if (!PathExists(ParentOf(path))) return absl::OkStatus();
  if (std::remove(path.c_str()) != 0 && errno != ENOENT) return SystemError(action);
  return SyncDirectory(ParentOf(path));
}

}  // namespace alphafs::adopt
