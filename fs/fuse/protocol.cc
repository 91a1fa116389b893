#include "fs/fuse/protocol.h"

#include <linux/fuse.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Newer than some kernel headers that we build against.
constexpr uint64_t kDirectIoAllowMmap = uint64_t{1} << 36;
constexpr uint64_t kAllowIdmap = uint64_t{1} << 40;
constexpr uint32_t kSyncfsOpcode = 50;
constexpr uint32_t kTmpfileOpcode = 51;
constexpr uint32_t kStatxOpcode = 52;
struct StatxOut {
  uint64_t timeout_seconds = 0;
  uint64_t unused[3] = {};
  struct statx attributes = {};
};
static_assert(sizeof(StatxOut) == 288);

static_assert(kWriteDataOffset == sizeof(fuse_in_header) + sizeof(fuse_write_in));

std::atomic<uint64_t> wanted_init_flags = 0;
std::atomic<uint64_t> agreed_init_flags = 0;

// What InspectMessage has found in the request that this thread serves.
thread_local bool clears_setid = false;
thread_local bool is_syncfs = false;
thread_local bool is_statx = false;
thread_local uint64_t flags_for_init_reply = 0;

// Older kernels send shorter structures, whose missing fields read as 0.
template <typename T>
T ReadStruct(absl::Span<const char> bytes) {
  T value{};
  std::memcpy(&value, bytes.data(), std::min(sizeof value, bytes.size()));
  return value;
}

// libfuse sends every reply through this, which adds to the reply to INIT.
ssize_t SendReply(int fd, iovec* parts, int count, void* /*context*/) {
  if (flags_for_init_reply != 0 && count == 2 && parts[1].iov_len >= sizeof(fuse_init_out)) {
    auto& reply = *static_cast<fuse_init_out*>(parts[1].iov_base);
    reply.flags |= static_cast<uint32_t>(flags_for_init_reply);
    reply.flags2 |= flags_for_init_reply >> 32;
    reply.congestion_threshold = kCongestionThreshold;
    if (reply.flags2 != 0) reply.flags |= FUSE_INIT_EXT;
  }
  return writev(fd, parts, count);
}

ssize_t ReceiveRequest(int fd, void* buffer, size_t bytes, void* /*context*/) {
  return read(fd, buffer, bytes);
}

// Cuts the fields that libfuse does not expect out of a SETXATTR.
void ShortenSetxattr(absl::Span<char>& message) {
  constexpr size_t kKept = sizeof(fuse_in_header) + FUSE_COMPAT_SETXATTR_IN_SIZE;
  constexpr size_t kCut = sizeof(fuse_setxattr_in) - FUSE_COMPAT_SETXATTR_IN_SIZE;
  std::memmove(message.data() + kCut, message.data(), kKept);
  message.remove_prefix(kCut);
  const auto length = static_cast<uint32_t>(message.size());
  std::memcpy(message.data() + offsetof(fuse_in_header, len), &length, sizeof length);
}

statx_timestamp TimestampOf(const timespec& time) {
  return {.tv_sec = time.tv_sec, .tv_nsec = static_cast<uint32_t>(time.tv_nsec)};
}

}  // namespace

absl::Status ExtendProtocol(fuse_session* session, bool allow_id_mapping) {
  wanted_init_flags = FUSE_HANDLE_KILLPRIV_V2 | FUSE_SETXATTR_EXT | FUSE_PARALLEL_DIROPS |
                      kDirectIoAllowMmap | (allow_id_mapping ? kAllowIdmap : 0);
  static constexpr fuse_custom_io kHooks{.writev = SendReply, .read = ReceiveRequest};
  const int result = fuse_session_custom_io(session, &kHooks, fuse_session_fd(session));
  return result == 0 ? absl::OkStatus() : SystemError("cannot set up the FUSE connection", -result);
}

bool KernelMapsDirectFiles() { return (agreed_init_flags & kDirectIoAllowMmap) != 0; }

bool KernelAllowsIdMapping() { return (agreed_init_flags & kAllowIdmap) != 0; }

bool KernelJudgesAcls() { return (agreed_init_flags & FUSE_SETXATTR_EXT) != 0; }

MessageKind InspectMessage(absl::Span<char>& message) {
  using enum MessageKind;
  clears_setid = false;
  is_syncfs = false;
  is_statx = false;
  flags_for_init_reply = 0;
  if (message.size() < sizeof(fuse_in_header)) return kOrdinary;
  auto header = ReadStruct<fuse_in_header>(message);
  const absl::Span<const char> body = message.subspan(sizeof header);
  switch (header.opcode) {
    case FUSE_WRITE: {
      const uint32_t flags = ReadStruct<fuse_write_in>(body).write_flags;
      clears_setid = (flags & FUSE_WRITE_KILL_SUIDGID) != 0;
      return (flags & FUSE_WRITE_CACHE) != 0 ? kBackground : kOrdinary;
    }
    case FUSE_SETATTR: {
      const uint32_t changes = ReadStruct<fuse_setattr_in>(body).valid;
      clears_setid = (changes & FATTR_KILL_SUIDGID) != 0;
      return (changes & FATTR_SIZE) != 0 ? kBackground : kOrdinary;
    }
    case FUSE_SETXATTR:
      if (!KernelJudgesAcls()) break;
      clears_setid =
          (ReadStruct<fuse_setxattr_in>(body).setxattr_flags & FUSE_SETXATTR_ACL_KILL_SGID) != 0;
      ShortenSetxattr(message);
      break;
    case FUSE_RELEASE:
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
      return kBackground;
    case FUSE_DESTROY:
      return kDestroy;
    case kSyncfsOpcode:
      is_syncfs = true;
      header.opcode = FUSE_FSYNCDIR;
      header.len = sizeof header + sizeof(fuse_fsync_in);
      message = {message.data(), header.len};
      std::ranges::fill(message, 0);
      std::memcpy(message.data(), &header, sizeof header);
      break;
    case FUSE_INIT: {
      const auto init = ReadStruct<fuse_init_in>(body);
      const uint64_t high = (init.flags & FUSE_INIT_EXT) != 0 ? init.flags2 : 0;
      flags_for_init_reply = (init.flags | high << 32) & wanted_init_flags;
      agreed_init_flags = flags_for_init_reply;
      break;
    }
    case kTmpfileOpcode:  // Laid out as a create of the name kTmpfileName, and answered as one.
      header.opcode = FUSE_CREATE;
      std::memcpy(message.data(), &header, sizeof header);
      break;
    case kStatxOpcode:  // It starts as a GETATTR does.
      is_statx = true;
      header.opcode = FUSE_GETATTR;
      std::memcpy(message.data(), &header, sizeof header);
      break;
    default:
      break;
  }
  return kOrdinary;
}

bool RequestIsSyncfs() { return is_syncfs; }

bool RequestIsStatx() { return is_statx; }

std::string StatxReply(const Stat& stat, double timeout_seconds) {
  StatxOut reply{.timeout_seconds = static_cast<uint64_t>(timeout_seconds)};
  struct statx& out = reply.attributes;
  out.stx_mask = STATX_BASIC_STATS | STATX_BTIME;
  out.stx_blksize = stat.st_blksize;
  out.stx_nlink = stat.st_nlink;
  out.stx_uid = stat.st_uid;
  out.stx_gid = stat.st_gid;
  out.stx_mode = stat.st_mode;
  out.stx_ino = stat.st_ino;
  out.stx_size = stat.st_size;
  out.stx_blocks = stat.st_blocks;
  out.stx_atime = TimestampOf(stat.st_atim);
  out.stx_btime = TimestampOf(stat.birth);
  out.stx_ctime = TimestampOf(stat.st_ctim);
  out.stx_mtime = TimestampOf(stat.st_mtim);
  out.stx_rdev_major = major(stat.st_rdev);
  out.stx_rdev_minor = minor(stat.st_rdev);
  return {reinterpret_cast<const char*>(&reply), sizeof reply};
}

bool RequestClearsSetid() { return clears_setid; }

}  // namespace alphafs
