// The lock itself is flock(2). The holder describes itself in notices, one for each field of
// Holder, which it stores as byte-range locks; those are independent of flock(2). Each notice has a
// region of offsets, and its value is the position of the one locked byte in that region. Any
// process can read the value back with F_OFD_GETLK.
#include "ftl/volume/lock.h"

#include <fcntl.h>
#include <sys/file.h>

#include <chrono>
#include <optional>
#include <thread>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/sysfs.h"

namespace alphafs {
namespace {

constexpr std::chrono::milliseconds kPollInterval{10};
// The policy is consulted only after this many polls. That outlasts the moments in which a holder
// has yet to announce itself, or udev inspects a device.
constexpr int kPollsBeforeAsking = 20;

enum class Notice : uint8_t { kPid = 1, kActivity, kMountTag };
constexpr off_t kRegionBytes = off_t{1} << 48;

struct flock Range(short type, Notice notice, off_t first, off_t bytes) {
  const off_t start = static_cast<off_t>(notice) * kRegionBytes + first;
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = bytes};
}

// A failure is ignored, as it only makes other processes' error messages poorer. The new value is
// set before the old one is removed, so that a reader always finds a value.
void PostNotice(int fd, Notice notice, off_t value) {
  const auto set = [&](short type, off_t first, off_t end) {
    struct flock range = Range(type, notice, first, end - first);
    if (first < end) fcntl(fd, F_OFD_SETLK, &range);
  };
  set(F_RDLCK, value, value + 1);
  set(F_UNLCK, 0, value);
  set(F_UNLCK, value + 1, kRegionBytes);
}

off_t ReadNotice(int fd, Notice notice) {
  struct flock range = Range(F_WRLCK, notice, 0, kRegionBytes);
  const off_t region = range.l_start;
  if (fcntl(fd, F_OFD_GETLK, &range) != 0 || range.l_type != F_RDLCK) return 0;
  return range.l_start < region ? 0 : range.l_start - region;
}

Holder ReadHolder(int fd) {
  return {.pid = static_cast<pid_t>(ReadNotice(fd, Notice::kPid)),
          .activity = static_cast<Activity>(ReadNotice(fd, Notice::kActivity)),
          .mount_tag = static_cast<uint32_t>(ReadNotice(fd, Notice::kMountTag))};
}

absl::Status WaitOnlyForClosing(const std::string& path, const Holder& holder) {
  if (holder.activity == Activity::kClosing) return absl::OkStatus();
  return Error(EBUSY, absl::StrCat(Quote(path), " is in use by ", NameOf(holder)));
}

// NFS makes a byte-range lock of flock(2), and refuses an exclusive one on a read-only descriptor.
bool TryLock(int fd) {
  return flock(fd, LOCK_EX | LOCK_NB) == 0 || (errno == EBADF && flock(fd, LOCK_SH | LOCK_NB) == 0);
}

}  // namespace

std::string NameOf(const Holder& holder) {
  return holder.pid == 0 ? "another program" : absl::StrCat("process ", holder.pid);
}

absl::StatusOr<Lock> Lock::Acquire(const std::string& path, OpenMode mode,
                                   const WaitPolicy& policy) {
  ASSIGN_OR_RETURN(const SafePath file, SafePath::Resolve(path, "cannot open " + Quote(path)));
  const bool writes = mode == OpenMode::kReadWrite && S_ISREG(file.info().st_mode);
  ASSIGN_OR_RETURN(UniqueFd fd, file.Open((writes ? O_RDWR : O_RDONLY) | O_NONBLOCK));
  absl::Status verdict;
  for (int64_t polls = 0; !TryLock(fd.get()); ++polls) {
    if (errno != EWOULDBLOCK) return SystemError("cannot lock " + Quote(path));
    if (polls >= kPollsBeforeAsking) {
      const Holder holder = ReadHolder(fd.get());
      // A holder that is just letting go has no notices any more, so one refusal is not final.
      const bool refused_before = !verdict.ok();
      verdict = policy ? policy(holder) : WaitOnlyForClosing(path, holder);
      if (refused_before && !verdict.ok()) return verdict;
    }
    std::this_thread::sleep_for(kPollInterval);
  }
  PostNotice(fd.get(), Notice::kPid, getpid());
  return Lock(std::move(fd), /*announces=*/true);
}

absl::StatusOr<Lock> Lock::AcquirePart(const std::string& path, uint64_t start, OpenMode mode) {
  const bool writes = mode == OpenMode::kReadWrite;
  ASSIGN_OR_RETURN(UniqueFd fd, SafeOpen(path, "cannot open " + Quote(path),
                                         (writes ? O_RDWR : O_RDONLY) | O_NONBLOCK));
  // Only the first byte, since a loop device often reaches beyond its volume, into the next.
  struct flock range = {.l_type = static_cast<short>(writes ? F_WRLCK : F_RDLCK),
                        .l_whence = SEEK_SET,
                        .l_start = static_cast<off_t>(start),
                        .l_len = 1};
  if (fcntl(fd.get(), F_OFD_SETLK, &range) == 0) return Lock(std::move(fd), /*announces=*/false);
  if (errno != EAGAIN) return SystemError("cannot lock " + Quote(path));
  return Error(EBUSY, absl::StrCat(Quote(path), " is in use from byte ", start, " on"),
               "'losetup -j' lists its loop devices");
}

void Lock::Announce(Activity activity, uint32_t mount_tag) {
  if (!announces_) return;
  if (activity == Activity::kServing) PostNotice(fd_.get(), Notice::kMountTag, mount_tag);
  PostNotice(fd_.get(), Notice::kActivity, static_cast<off_t>(activity));
}

absl::StatusOr<Lock> LockImageBehind(const FileDevice& device, OpenMode mode,
                                     const WaitPolicy& policy) {
  const std::optional<LoopView> view = LoopViewOf(device.device_number());
  if (!view) return Lock();
  const auto wait_for_alphafs = [&](const Holder& holder) {
    if (holder.pid == 0) return Error(EAGAIN);
    return policy ? policy(holder) : WaitOnlyForClosing(view->image, holder);
  };
  absl::StatusOr<Lock> lock = view->start == 0 ? Lock::Acquire(view->image, mode, wait_for_alphafs)
                                               : Lock::AcquirePart(view->image, view->start, mode);
  // The image may also be deleted, or out of this process's reach.
  if (!lock.ok() && ErrnoOf(lock.status()) != EBUSY) return Lock();
  return lock;
}

}  // namespace alphafs
