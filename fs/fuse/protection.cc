#include "fs/fuse/protection.h"

#include <fcntl.h>

#include <algorithm>
#include <string>

#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The offset below which the kernel's dirty pages may change nothing.
absl::StatusOr<uint64_t> EndOfProtection(MountContext& mount, OpenFile& file) {
  ASSIGN_OR_RETURN(const InodeFlags flags, mount.attributes.FlagsOf(file));
  if ((flags & kProtectingFlags) == 0) return 0;
  // A write-back does not tell through which descriptor its pages got dirty.
  const auto may_overwrite = [&](const StoredHandle& handle) {
    return &handle.file == &file && handle.can_dirty_kernel_pages && !handle.appends();
  };
  if ((flags & kImmutable) == 0 && !mount.handles.FilesWith(may_overwrite).empty()) return 0;
  // Buffered appends arrive in any order, so the file's present size is no guide. An immutable file
  // takes them too: a write(2) that was admitted before the flag can reach the kernel's cache
  // after.
  const std::optional<KernelPages::File> tracked = mount.kernel_pages.Find(file.ino);
  return mount.writeback && tracked ? tracked->settled_size : UINT64_MAX;
}

}  // namespace

absl::Status CheckMayOpen(const Stat& stat, int open_flags) {
  const InodeFlags in_the_way = (open_flags & O_APPEND) != 0 ? kImmutable : kProtectingFlags;
  return (stat.flags & in_the_way) != 0 ? Error(EPERM) : absl::OkStatus();
}

absl::Status CheckMayWrite(MountContext& mount, const StoredHandle& handle, int current_flags,
                           std::optional<uint64_t> offset) {
  ASSIGN_OR_RETURN(const InodeFlags flags, mount.attributes.FlagsOf(handle.file));
  if ((flags & kImmutable) != 0) return Error(EPERM);
  if ((flags & kAppendOnly) == 0 || !handle.appends()) return absl::OkStatus();
  if ((current_flags & O_APPEND) == 0) return Error(EPERM);
  ASSIGN_OR_RETURN(const uint64_t size, mount.files.SizeOf(handle.file.ino));
  return offset.value_or(size) < size ? Error(EPERM) : absl::OkStatus();  // As by RWF_NOAPPEND.
}

absl::Status CheckMayAllocate(MountContext& mount, const StoredHandle& handle, int mode) {
  ASSIGN_OR_RETURN(const InodeFlags flags, mount.attributes.FlagsOf(handle.file));
  const InodeFlags in_the_way = (mode & ~FALLOC_FL_KEEP_SIZE) == 0 ? kImmutable : kProtectingFlags;
  return (flags & in_the_way) != 0 ? Error(EPERM) : absl::OkStatus();
}

absl::StatusOr<ProtectedPart> ProtectedPartOf(MountContext& mount, OpenFile& file, uint64_t offset,
                                              absl::string_view bytes) {
  ASSIGN_OR_RETURN(const uint64_t end, EndOfProtection(mount, file));
  if (end <= offset) return ProtectedPart{};
  const size_t count = std::min<uint64_t>(end - offset, bytes.size());
  ASSIGN_OR_RETURN(const std::string stored,
                   mount.files.ReadString(file, offset, count, /*sets_atime=*/false));
  return ProtectedPart{count, stored != bytes.substr(0, count)};
}

}  // namespace alphafs
