#include "ftl/volume/new_data.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <bit>
#include <optional>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/device/copy_on_write.h"
#include "ftl/device/signatures.h"
#include "ftl/format/superblock.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/sysfs.h"
#include "ftl/volume/volume.h"
#include "ftl/volume/withheld_superblocks.h"

namespace alphafs {
namespace {

constexpr mode_t kPrivateFile = 0600;
// With fewer, the segments that are being filled or kept free would cost users too much space.
constexpr uint64_t kMinEnlargedSegments = 512;
constexpr uint64_t kDiscardStep = kGiB;

// Refuses `device` if another loop device that begins within it is in use, or cannot be tested.
absl::Status CheckNoLoopDeviceUses(const FileDevice& device) {
  const LoopView own = LoopViewOf(device.device_number())
                           .value_or(LoopView{.image = device.path(), .bytes = UINT64_MAX});
  for (const LoopView& other : LoopViewsOver(own.image)) {
    if (other.loop == own.loop || other.start < own.start || other.start - own.start >= own.bytes) {
      continue;
    }
    if (UniqueFd(open(other.loop.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC)).valid()) continue;
    const bool busy = errno == EBUSY;
    return Error(EBUSY,
                 absl::StrCat(Quote(own.image), busy ? " is" : " may be", " in use through ",
                              Quote(other.loop)),
                 "unmount that, and detach it with 'losetup -d'");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Geometry> ChooseGeometry(uint64_t size, const FormatOptions& format,
                                        uint64_t erase_unit) {
  ASSIGN_OR_RETURN(Geometry geometry,
                   Geometry::Choose(size, format.page_size, format.segment_size));
  if (format.segment_size != 0 || erase_unit == 0) return geometry;
  // A segment that divides the unit at least lies within one, so a unit of 12 MiB gets 4 MiB.
  for (uint32_t larger = 2 * geometry.segment_size;
       erase_unit % larger == 0 && size / larger >= kMinEnlargedSegments; larger *= 2) {
    const absl::StatusOr<Geometry> enlarged = Geometry::Choose(size, format.page_size, larger);
    if (!enlarged.ok()) break;
    geometry = *enlarged;
  }
  return geometry;
}

NewData::~NewData() {
  if (made_) made_->Remove().IgnoreError();
}

absl::Status NewData::Open(const std::string& path, const WaitPolicy& policy) {
  if (!PathExists(path)) {
    ASSIGN_OR_RETURN(SafePath file, SafePath::Resolve(path, "cannot create " + Quote(path)));
    RETURN_IF_ERROR(file.Open(O_WRONLY | O_CREAT | O_EXCL, kPrivateFile).status());
    made_ = std::move(file);
  }
  absl::StatusOr<Lock> lock = Lock::Acquire(path, OpenMode::kReadWrite, policy);
  // Another process has locked the new file first, so this one must not remove it.
  if (ErrnoOf(lock.status()) == EBUSY) Keep();
  ASSIGN_OR_RETURN(lock_, std::move(lock));
  ASSIGN_OR_RETURN(device_, FileDevice::Open(path, OpenMode::kReadWrite));
  ASSIGN_OR_RETURN(image_lock_, LockImageBehind(*device_, OpenMode::kReadWrite, policy));
  return CheckNoLoopDeviceUses(*device_);
}

absl::Status NewData::CheckIsBlank() {
  ASSIGN_OR_RETURN(const std::string contents, device_->DescribeContents());
  if (contents.empty()) return absl::OkStatus();
  return Error(EEXIST, absl::StrCat(Quote(device_->path()), " holds ", contents),
               "--force erases it");
}

absl::Status NewData::Format(uint64_t size, const Formatter& format, const std::string& volume) {
  const uint64_t erase_unit = FindEraseUnit();
  ASSIGN_OR_RETURN(const Geometry geometry, ChooseGeometry(size, options_.format, erase_unit));
  RETURN_IF_ERROR(Allocate(geometry));
  RETURN_IF_ERROR(EraseOldContents());
  // Hosts such as FAT have no permissions to set.
  if (!device_->is_block_device()) fchmod(device_->fd(), kPrivateFile);

  FormatOptions chosen = options_.format;
  chosen.segment_size = geometry.segment_size;
  chosen.on_card = erase_unit >= kMiB;  // An SSD's unit of discard is far smaller.
  WithheldSuperblocks withheld(*device_);
  RETURN_IF_ERROR(format({.device = &withheld}, chosen));
  RETURN_IF_ERROR(withheld.Release());
  if (!device_->is_block_device()) RETURN_IF_ERROR(SyncParentOf(device_->path()));

  const std::string warning = ReservationWarning(*device_, volume, /*just_allocated=*/true);
  if (!warning.empty()) Log(Severity::kWarning, warning);
  return absl::OkStatus();
}

uint64_t NewData::FindEraseUnit() const {
  if (!device_->is_block_device()) return options_.erase_unit;
  const FlashLayout layout = FlashLayoutOf(device_->device_number());
  const uint64_t unit = options_.erase_unit != 0 ? options_.erase_unit : layout.erase_unit;
  if (unit != 0 && layout.start % unit != 0) {
    Log(Severity::kWarning,
        absl::StrCat(Quote(device_->path()), " starts at ", FormatSize(layout.start),
                     ", within an erase unit, which costs speed and wear; start the partition at "
                     "a multiple of ",
                     FormatSize(unit)));
  }
  return unit;
}

absl::Status NewData::Allocate(const Geometry& geometry) {
  const auto allocate = [&] {
    return device_->Resize(
        geometry.size, geometry.segment_size,
        [&](uint64_t done, uint64_t total) { options_.progress("Allocating", done, total); });
  };
  RETURN_IF_ERROR(allocate());
  // Only an empty file can be exempted from copy-on-write. An old file is therefore emptied and
  // allocated again. That needs no more space once the host has committed the truncation, unless a
  // snapshot shares the file's blocks.
  const int fd = device_->fd();
  if (device_->is_block_device() || OverwritingOf(fd) != Overwriting::kCopiedForThisFile ||
      MayShareBlocks(fd)) {
    return absl::OkStatus();
  }
  if (ftruncate(fd, 0) != 0) return SystemError("cannot empty " + Quote(device_->path()));
  syncfs(fd);
  return allocate();
}

// What says that a volume or filesystem is there goes before its contents do.
absl::Status NewData::EraseOldContents() {
  const uint64_t size = device_->size();
  // A volume that was larger may have a superblock beyond the new one's end.
  if (device_->is_block_device()) {
    RETURN_IF_ERROR(device_->Resize(lseek(device_->fd(), 0, SEEK_END)));
  }
  RETURN_IF_ERROR(EraseSuperblocks(*device_));
  RETURN_IF_ERROR(EraseSignatures(device_->path()));
  if (!device_->is_block_device()) return absl::OkStatus();
  RETURN_IF_ERROR(device_->Resize(size));
  if (options_.discard) Discard();
  return absl::OkStatus();
}

// A volume does not depend on it, so a failure is only worth a warning.
void NewData::Discard() {
  const uint64_t size = device_->size();
  for (uint64_t offset = 0; offset < size; offset += kDiscardStep) {
    options_.progress("Discarding", offset, size);
    const absl::Status status = device_->Discard({offset, std::min(kDiscardStep, size - offset)});
    if (status.ok()) continue;
    if (ErrnoOf(status) != ENOTSUP) Log(Severity::kWarning, status.message());
    return;
  }
}

}  // namespace alphafs
