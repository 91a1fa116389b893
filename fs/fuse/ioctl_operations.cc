// The ioctls of chattr, lsattr and fstrim.
#include <linux/fs.h>

#include <cstring>
#include <utility>

#include "fs/fuse/control_directory.h"
#include "fs/fuse/operations.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

static_assert(kImmutable == FS_IMMUTABLE_FL && kAppendOnly == FS_APPEND_FL &&
              kNoDump == FS_NODUMP_FL && kNoAtime == FS_NOATIME_FL);

// These tell how ext4 has laid a file out, and come along when a program copies a file's flags.
constexpr InodeFlags kLayoutFlags = FS_EXTENT_FL | FS_INDEX_FL;

// Each flag, and its value in a struct fsxattr.
constexpr std::pair<InodeFlags, uint32_t> kExtendedFlags[] = {{kImmutable, FS_XFLAG_IMMUTABLE},
                                                              {kAppendOnly, FS_XFLAG_APPEND},
                                                              {kNoDump, FS_XFLAG_NODUMP},
                                                              {kNoAtime, FS_XFLAG_NOATIME}};

// These commands have the size of the kernel's `long` in them, which need not be the daemon's.
constexpr unsigned kGetFlags64 = _IOR('f', 1, uint64_t);
constexpr unsigned kSetFlags64 = _IOW('f', 2, uint64_t);
constexpr unsigned kFrom32BitCaller = 1 << 3;  // FUSE_IOCTL_32BIT, which libfuse passes on.

template <typename T>
absl::StatusOr<T> ArgumentOf(absl::string_view bytes) {
  if (bytes.size() != sizeof(T)) return Error(ENOTTY);
  T value{};
  std::memcpy(&value, bytes.data(), sizeof value);
  return value;
}

template <typename T>
Replied ReplyValue(const Request& request, const T& value) {
  return request.Reply(fuse_reply_ioctl, 0, &value, sizeof value);
}

Outcome GetFlags(const Request& request, Ino ino) {
  ASSIGN_OR_RETURN(const Stat stat, request.mount().attributes.Get(ino));
  return ReplyValue(request, stat.flags);
}

Outcome GetExtendedFlags(const Request& request, Ino ino) {
  ASSIGN_OR_RETURN(const Stat stat, request.mount().attributes.Get(ino));
  fsxattr extended{};
  for (const auto& [flag, extended_flag] : kExtendedFlags) {
    if ((stat.flags & flag) != 0) extended.fsx_xflags |= extended_flag;
  }
  return ReplyValue(request, extended);
}

// The kernel has checked that the caller owns the inode and, if need be, has CAP_LINUX_IMMUTABLE.
// It keeps the inode locked, so no write(2) is under way, though one may be waiting for the lock.
Outcome ChangeFlags(const Request& request, Ino ino, InodeFlags flags) {
  MountContext& mount = request.mount();
  if (!mount.kernel_checks_flags) return Error(ENOTTY);
  if ((flags & kProtectingFlags) != 0) {
    // What the kernel has accepted so far could not be written afterwards.
    RETURN_IF_ERROR(mount.kernel_pages.FetchForFile(ino, request.thread()));
    ASSIGN_OR_RETURN(const uint64_t size, mount.files.SizeOf(ino));
    mount.kernel_pages.SetSettledSize(ino, size);
  }
  RETURN_IF_ERROR(mount.attributes.SetFlags(ino, flags));
  mount.kernel_pages.InvalidateAttributes(ino);
  RETURN_IF_ERROR(SyncInodeIfConfigured(mount, ino));
  return request.Reply(fuse_reply_ioctl, 0, nullptr, 0);
}

Outcome SetFlags(const Request& request, Ino ino, absl::string_view argument) {
  ASSIGN_OR_RETURN(const InodeFlags flags, ArgumentOf<InodeFlags>(argument));
  return ChangeFlags(request, ino, flags & ~kLayoutFlags);
}

Outcome SetExtendedFlags(const Request& request, Ino ino, absl::string_view argument) {
  ASSIGN_OR_RETURN(fsxattr extended, ArgumentOf<fsxattr>(argument));
  InodeFlags flags = 0;
  for (const auto& [flag, extended_flag] : kExtendedFlags) {
    if ((extended.fsx_xflags & extended_flag) != 0) flags |= flag;
    extended.fsx_xflags &= ~extended_flag;
  }
  if (extended.fsx_xflags != 0 || extended.fsx_projid != 0) return Error(EOPNOTSUPP);
  return ChangeFlags(request, ino, flags);
}

Outcome Trim(const Request& request, absl::string_view argument) {
  MountContext& mount = request.mount();
  if (!request.caller().HasCapability(CAP_SYS_ADMIN)) return Error(EPERM);
  ASSIGN_OR_RETURN(fstrim_range range, ArgumentOf<fstrim_range>(argument));
  if (range.len < kBlockSize || range.minlen > mount.ftl.geometry().size) return Error(EINVAL);
  mount.space_gate.AwaitDeletions();
  ASSIGN_OR_RETURN(range.len, mount.filesystem.Trim({range.start, range.len}, range.minlen));
  return ReplyValue(request, range);
}

void Ioctl(fuse_req_t raw, fuse_ino_t number, unsigned command, void* /*address*/,
           fuse_file_info* /*info*/, unsigned flags, const void* in, size_t in_bytes,
           size_t /*out_bytes*/) {
  Answer(raw, [&](const Request& request) -> Outcome {
    const Ino ino{number};
    const absl::string_view argument(static_cast<const char*>(in), in_bytes);
    if (IsControl(ino)) return Error(ENOTTY);
    // The kernel checks only the form of FS_IOC_SETFLAGS that fits its own `long`, and passes the
    // other on as any unknown command. The 64-bit form then has too long an argument.
    const bool from_32_bit_kernel =
        (flags & kFrom32BitCaller) != 0 && (flags & FUSE_IOCTL_COMPAT) == 0;
    switch (command) {
      case kGetFlags64:
      case FS_IOC32_GETFLAGS:
        return GetFlags(request, ino);
      case kSetFlags64:
        return SetFlags(request, ino, argument);
      case FS_IOC32_SETFLAGS:
        return from_32_bit_kernel ? SetFlags(request, ino, argument) : Error(ENOTTY);
      case FS_IOC_FSGETXATTR:
        return GetExtendedFlags(request, ino);
      case FS_IOC_FSSETXATTR:
        return SetExtendedFlags(request, ino, argument);
      case FITRIM:
        return Trim(request, argument);
      default:
        return Error(ENOTTY);
    }
  });
}

}  // namespace

void AddIoctlOperations(fuse_lowlevel_ops& operations) { operations.ioctl = Ioctl; }

}  // namespace alphafs
