// ReservationWarning and Volume::StopCopyOnWrite: finding out whether the host really reserves the
// space that was allocated for `data`, and making it do so.
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cstdio>
#include <filesystem>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/random.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/device/copy_on_write.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/volume.h"

namespace alphafs {
namespace {

absl::Status CopyOwnerAndPermissions(int from, int to, const struct stat& info) {
  constexpr char kAcl[] = "system.posix_acl_access";
  std::string acl(XATTR_SIZE_MAX, '\0');
  const ssize_t length = fgetxattr(from, kAcl, acl.data(), acl.size());
  fremovexattr(to, kAcl);  // The copy may have inherited an ACL from its directory.
  if (fchown(to, info.st_uid, info.st_gid) == 0 && fchmod(to, info.st_mode & ACCESSPERMS) == 0 &&
      (length <= 0 || fsetxattr(to, kAcl, acl.data(), length, 0) == 0)) {
    return absl::OkStatus();
  }
  return SystemError("cannot give the copy its owner and permissions");
}

// Durably copies `old`, which is `name` in `directory`. The copy has no name, so an interruption
// leaves nothing behind.
absl::StatusOr<UniqueFd> MakeUnnamedCopy(FileDevice& old, const UniqueFd& directory,
                                         const std::string& name, uint32_t segment_size,
                                         const ByteProgress& progress) {
  struct stat info = {};
  struct stat named = {};
  if (fstat(old.fd(), &info) != 0 ||
      fstatat(directory.get(), name.c_str(), &named, AT_SYMLINK_NOFOLLOW) != 0) {
    return Error(errno);
  }
  if (info.st_nlink != 1 || info.st_dev != named.st_dev || info.st_ino != named.st_ino) {
    return Error(EMLINK, "it has another name");
  }
  UniqueFd file(openat(directory.get(), ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  if (!file.valid()) return SystemError("cannot make a file beside it");
  ASSIGN_OR_RETURN(const std::unique_ptr<FileDevice> copy,
                   FileDevice::Open(PathOfDescriptor(file.get()), OpenMode::kReadWrite));
  const absl::Status allocated = copy->Resize(old.size(), segment_size);
  if (ErrnoOf(allocated) == ENOSPC) return Error(ENOSPC, "the host has no room for a copy");
  RETURN_IF_ERROR(allocated);

  const Buffer buffer(4 * kMiB);
  for (uint64_t offset = 0; offset < old.size(); offset += buffer.size()) {
    progress(offset, old.size());
    const absl::Span<char> piece =
        buffer.span().first(std::min<uint64_t>(buffer.size(), old.size() - offset));
    RETURN_IF_ERROR(old.Read(offset, piece));
    if (std::ranges::all_of(piece, [](char byte) { return byte == 0; })) continue;
    RETURN_IF_ERROR(copy->Write(offset, {absl::string_view(piece.data(), piece.size())}));
  }
  RETURN_IF_ERROR(CopyOwnerAndPermissions(old.fd(), file.get(), info));
  if (fsync(file.get()) != 0) return SystemError("cannot flush the copy");
  return file;
}

}  // namespace

std::string ReservationWarning(const FileDevice& device, const std::string& volume,
                               bool just_allocated) {
  if (device.is_block_device()) return "";
  const Overwriting overwriting = OverwritingOf(device.fd());
  struct stat info = {};
  const bool thin = just_allocated && fstat(device.fd(), &info) == 0 &&
                    static_cast<uint64_t>(info.st_blocks) * S_BLKSIZE < device.size() / 2;
  if (overwriting == Overwriting::kInPlace && !thin) return "";
  return absl::StrCat(
      "the space of ", Quote(volume), " is not reserved, as its host ",
      overwriting == Overwriting::kInPlace ? "does not preallocate" : "copies on write",
      ", and a full host turns it read-only; keep ", HumanSize(device.size()), " free there",
      overwriting == Overwriting::kCopiedForThisFile
          ? ", and run 'alphafs resize' on it once to mend this"
          : ", or make the volume on a block device");
}

absl::Status Volume::StopCopyOnWrite(uint32_t segment_size, const ByteProgress& progress) {
  if (device_->is_block_device() ||
      OverwritingOf(device_->fd()) != Overwriting::kCopiedForThisFile) {
    return absl::OkStatus();
  }
  const std::string action = "cannot rewrite " + Quote(data_path_);
  const std::string name = std::filesystem::path(data_path_).filename();
  const absl::StatusOr<UniqueFd> directory =
      SafeOpen(ParentOf(data_path_), "cannot open its directory", O_RDONLY | O_DIRECTORY);
  const absl::StatusOr<UniqueFd> copy =
      directory.ok() ? MakeUnnamedCopy(*device_, *directory, name, segment_size, progress)
                     : directory.status();
  if (!copy.ok()) {
    Log(Severity::kWarning, Annotate(copy.status(), action).message());
    return absl::OkStatus();
  }

  const std::string unnamed = PathOfDescriptor(copy->get());
  ASSIGN_OR_RETURN(Lock lock, Lock::Acquire(unnamed, OpenMode::kReadWrite, {}));
  const std::string interim = absl::StrCat(".alphafs-", absl::Hex(SecureRandom()));
  const int at = directory->get();
  if (linkat(AT_FDCWD, unnamed.c_str(), at, interim.c_str(), AT_SYMLINK_FOLLOW) != 0 ||
      renameat(at, interim.c_str(), at, name.c_str()) != 0 || fsync(at) != 0) {
    const int error = errno;
    unlinkat(at, interim.c_str(), 0);
    return SystemError(action, error);
  }
  ASSIGN_OR_RETURN(device_, FileDevice::Open(data_path_, OpenMode::kReadWrite));
  // Destroying the old lock closes the old file's last descriptor. The host counts that file's
  // space as free only after a commit.
  std::exchange(data_lock_, std::move(lock));
  syncfs(at);
  return absl::OkStatus();
}

}  // namespace alphafs
