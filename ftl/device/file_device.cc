#include "ftl/device/file_device.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

#include <algorithm>
#include <climits>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/blocking.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/buffer.h"
#include "ftl/device/copy_on_write.h"
#include "ftl/device/fat.h"
#include "ftl/device/safe_path.h"
#include "ftl/device/signatures.h"

namespace alphafs {
namespace {

// How much of a block device has to be blank. It covers two superblocks of a volume, which
// libblkid does not recognize.
constexpr uint64_t kInspectedBytes = 2 * kMiB;

// Zeros are flushed this often, so that progress is the medium's and not that of the host's cache.
constexpr uint64_t kZerosPerFlush = 32 * kMiB;

bool SetDirect(int fd, bool direct) {
  const int flags = fcntl(fd, F_GETFL);
  return flags >= 0 && fcntl(fd, F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT) == 0;
}

bool IsWriteProtected(int block_device) {
  int read_only = 0;
  return ioctl(block_device, BLKROGET, &read_only) == 0 && read_only != 0;
}

// Drops the first `bytes` of `parts`.
void Advance(absl::Span<iovec>& parts, size_t bytes) {
  while (!parts.empty() && bytes >= parts.front().iov_len) {
    bytes -= parts.front().iov_len;
    parts.remove_prefix(1);
  }
  if (parts.empty()) return;
  parts.front().iov_base = static_cast<char*>(parts.front().iov_base) + bytes;
  parts.front().iov_len -= bytes;
}

// Reads through the host's cache, as a file's length need not be a multiple of anything.
absl::StatusOr<bool> HoldsOnlyZeros(const std::string& path) {
  const std::string action = "cannot read " + Quote(path);
  ASSIGN_OR_RETURN(const UniqueFd fd, SafeOpen(path, action, O_RDONLY));
  const Buffer buffer(kMiB);
  while (true) {
    if (lseek(fd.get(), lseek(fd.get(), 0, SEEK_CUR), SEEK_DATA) < 0 && errno == ENXIO) return true;
    const ssize_t bytes = TEMP_FAILURE_RETRY(read(fd.get(), buffer.data(), buffer.size()));
    if (bytes < 0) return SystemError(action);
    if (bytes == 0) return true;
    if (buffer.view().substr(0, bytes).find_first_not_of('\0') != absl::string_view::npos) {
      return false;
    }
  }
}

}  // namespace

absl::StatusOr<std::unique_ptr<FileDevice>> FileDevice::Open(const std::string& path,
                                                             OpenMode mode) {
  return OpenWith(path, mode == OpenMode::kReadOnly ? O_RDONLY : O_RDWR, /*exclusive=*/true);
}

absl::StatusOr<std::unique_ptr<FileDevice>> FileDevice::OpenShared(const std::string& path) {
  return OpenWith(path, O_RDONLY, /*exclusive=*/false);
}

absl::StatusOr<std::unique_ptr<FileDevice>> FileDevice::OpenWith(const std::string& path,
                                                                 int access, bool exclusive) {
  const std::string action = "cannot open " + Quote(path);
  ASSIGN_OR_RETURN(const SafePath file, SafePath::Resolve(path, action));
  const bool block_device = S_ISBLK(file.info().st_mode);
  if (file.exists() && !block_device && !S_ISREG(file.info().st_mode)) {
    return Error(EINVAL, Quote(path) + " is neither a regular file nor a block device");
  }
  absl::StatusOr<UniqueFd> opened = file.Open(access | (block_device && exclusive ? O_EXCL : 0));
  if (ErrnoOf(opened.status()) == EBUSY) {
    return Error(EBUSY, Quote(path) + " is mounted or otherwise in use", "'lsblk' shows how");
  }
  // Some drivers refuse the open, and others only the writes.
  if (block_device && access == O_RDWR &&
      (opened.ok() ? IsWriteProtected(opened->get()) : ErrnoOf(opened.status()) == EROFS)) {
    return Error(EROFS, Quote(path) + " is write-protected",
                 "lift the protection, or mount it with '-o ro'");
  }
  ASSIGN_OR_RETURN(UniqueFd fd, std::move(opened));
  const off_t length = lseek(fd.get(), 0, SEEK_END);
  if (length < 0) return SystemError(action);
  SetDirect(fd.get(), true);
  return std::unique_ptr<FileDevice>(new FileDevice(path, std::move(fd), block_device, length));
}

FileDevice::FileDevice(std::string path, UniqueFd fd, bool block_device, uint64_t size)
    : path_(std::move(path)),
      fd_(std::move(fd)),
      block_device_(block_device),
      size_(RoundDown(size, kBlockSize)) {}

dev_t FileDevice::device_number() const {
  struct stat info = {};
  return fstat(fd_.get(), &info) == 0 ? info.st_rdev : 0;
}

bool FileDevice::is_direct() const { return (fcntl(fd_.get(), F_GETFL) & O_DIRECT) != 0; }

absl::Status FileDevice::Failure(absl::string_view verb, uint64_t offset, int error) const {
  return SystemError(absl::StrCat("cannot ", verb, " ", Quote(path_), " at byte ", offset), error);
}

absl::Status FileDevice::CheckBounds(absl::string_view verb, Extent extent) const {
  if (extent.offset <= size_ && extent.bytes <= size_ - extent.offset) return absl::OkStatus();
  return Error(EIO, absl::StrCat("cannot ", verb, " ", extent.bytes, " bytes of ", Quote(path_),
                                 " at byte ", extent.offset, ": it ends at ", size_));
}

bool FileDevice::PrepareRetry(int error, bool& fell_back) {
  if (error == EINTR) return true;
  // Some hosts accept O_DIRECT and then refuse the transfers, as when their sectors are larger.
  if (error != EINVAL || std::exchange(fell_back, true)) return false;
  if (is_direct() && SetDirect(fd_.get(), false)) {
    Log(Severity::kWarning, Quote(path_) + " refuses direct I/O; using the host's cache");
  }
  return true;
}

absl::Status FileDevice::Read(uint64_t offset, absl::Span<char> buffer) {
  RETURN_IF_ERROR(CheckBounds("read", {offset, buffer.size()}));
  AboutToBlock();
  for (bool fell_back = false; !buffer.empty();) {
    const ssize_t done = pread(fd_.get(), buffer.data(), buffer.size(), offset);
    if (done == 0) return Error(EIO, absl::StrCat(Quote(path_), " was cut off at byte ", offset));
    if (done > 0) {
      offset += done;
      buffer.remove_prefix(done);
    } else if (const int error = errno; !PrepareRetry(error, fell_back)) {
      return Failure("read", offset, error);
    }
  }
  return absl::OkStatus();
}

absl::Status FileDevice::Write(uint64_t offset, absl::Span<const absl::string_view> parts) {
  std::vector<iovec> vectors;
  vectors.reserve(parts.size());
  uint64_t bytes = 0;
  for (const absl::string_view part : parts) {
    if (!part.empty()) vectors.push_back({const_cast<char*>(part.data()), part.size()});
    bytes += part.size();
  }
  RETURN_IF_ERROR(CheckBounds("write", {offset, bytes}));
  AboutToBlock();
  absl::Span<iovec> rest(vectors);
  for (bool fell_back = false; !rest.empty();) {
    const int count = std::min<size_t>(rest.size(), IOV_MAX);
    const ssize_t done = pwritev(fd_.get(), rest.data(), count, offset);
    if (done > 0) {
      offset += done;
      Advance(rest, done);
    } else if (const int error = done == 0 ? EIO : errno; !PrepareRetry(error, fell_back)) {
      return Failure("write", offset, error);
    }
  }
  return absl::OkStatus();
}

absl::Status FileDevice::Flush() {
  AboutToBlock();
  MutexLock lock(flush_mutex_);
  if (flush_error_ == 0 && TEMP_FAILURE_RETRY(fdatasync(fd_.get())) != 0) flush_error_ = errno;
  if (flush_error_ == 0) return absl::OkStatus();
  return SystemError("cannot flush " + Quote(path_), flush_error_);
}

absl::Status FileDevice::Discard(Extent extent) {
  RETURN_IF_ERROR(CheckBounds("discard", extent));
  if (extent.bytes == 0) return absl::OkStatus();
  AboutToBlock();
  uint64_t range[] = {extent.offset, extent.bytes};
  const int result = TEMP_FAILURE_RETRY(
      block_device_ ? ioctl(fd_.get(), BLKDISCARD, range)
                    : fallocate(fd_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                extent.offset, extent.bytes));
  return result == 0 ? absl::OkStatus() : Failure("discard", extent.offset, errno);
}

absl::Status FileDevice::Resize(uint64_t bytes, uint32_t segment_size,
                                const ByteProgress& progress) {
  bytes = RoundDown(bytes, kBlockSize);
  const std::string action = absl::StrCat("cannot give ", Quote(path_), " ", HumanSize(bytes));
  const off_t old_length = lseek(fd_.get(), 0, SEEK_END);
  if (old_length < 0) return SystemError(action);
  if (block_device_) {
    if (bytes > static_cast<uint64_t>(old_length)) {
      return Error(ENOSPC, absl::StrCat(action, ": the device has ", HumanSize(old_length)));
    }
    size_ = bytes;
    return absl::OkStatus();
  }

  if (old_length == 0) OverwriteInPlace(fd_.get());
  const uint64_t old_size = std::exchange(size_, bytes);
  if (const absl::Status allocated = Allocate(old_length, bytes, segment_size, progress);
      !allocated.ok()) {
    size_ = old_size;
    if (ftruncate(fd_.get(), old_length) != 0) return SystemError(action);
    return Annotate(allocated, action);
  }
  if (ftruncate(fd_.get(), bytes) != 0 || fsync(fd_.get()) != 0) return SystemError(action);
  return absl::OkStatus();
}

absl::Status FileDevice::Allocate(uint64_t old_length, uint64_t length, uint32_t segment_size,
                                  const ByteProgress& progress) {
  RETURN_IF_ERROR(CheckFatLimit(fd_.get(), length));
  // A failing fallocate fills the host's disk for a moment, which other programs would notice.
  struct stat file = {};
  struct statvfs host = {};
  if (fstat(fd_.get(), &file) == 0 && fstatvfs(fd_.get(), &host) == 0 && host.f_blocks != 0) {
    const uint64_t room = host.f_bavail * host.f_frsize + file.st_blocks * S_BLKSIZE;
    if (length > room) {
      return Error(ENOSPC, absl::StrCat("its filesystem has space for ", HumanSize(room), " only"),
                   "choose a smaller --size");
    }
  }
  if (AllocatesByWriting(fd_.get())) return WriteZeros(old_length, length, progress);
  // Where the host frees only whole extents, each segment is allocated separately. Otherwise a
  // discarded segment would keep its space, and take as much again when it is rewritten.
  const uint64_t step = segment_size != 0 && FreesWholeExtents(fd_.get()) ? segment_size : length;
  uint64_t done = 0;
  while (done < length &&
         TEMP_FAILURE_RETRY(fallocate(fd_.get(), 0, done, std::min(step, length - done))) == 0) {
    done += step;
  }
  if (done >= length) return absl::OkStatus();
  return errno == EOPNOTSUPP ? WriteZeros(old_length, length, progress) : Error(errno);
}

absl::Status FileDevice::WriteZeros(uint64_t start, uint64_t end, const ByteProgress& progress) {
  start = RoundUp(start, kBlockSize);
  const Buffer zeros = Buffer::Zeros(4 * kMiB);
  for (uint64_t done = 0; start + done < end; done += zeros.size()) {
    if (done != 0 && done % kZerosPerFlush == 0) RETURN_IF_ERROR(Flush());
    progress(done, end - start);
    const size_t count = std::min<uint64_t>(zeros.size(), end - start - done);
    RETURN_IF_ERROR(Write(start + done, {zeros.view().substr(0, count)}));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> FileDevice::DescribeContents() {
  if (std::string known = DescribeSignature(path_); !known.empty()) return known;
  if (!block_device_) {
    ASSIGN_OR_RETURN(const bool blank, HoldsOnlyZeros(path_));
    return blank ? "" : "data";
  }
  const Buffer buffer(kInspectedBytes);
  const absl::Span<char> start = buffer.span().first(std::min<uint64_t>(buffer.size(), size_));
  RETURN_IF_ERROR(Read(0, start));
  // Erased flash reads as all ones.
  const auto blank = [](char byte) { return byte == '\0' || byte == '\xff'; };
  return std::all_of(start.begin(), start.end(), blank) ? "" : "data";
}

}  // namespace alphafs
