#include "fs/adopt/adopted_volume.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <chrono>
#include <cstdio>

#include "absl/strings/str_cat.h"
#include "fs/adopt/small_files.h"
#include "fs/adopt/subprocess.h"
#include "ftl/base/log.h"
#include "ftl/base/mutex.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/file_device.h"
#include "ftl/format/geometry.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/volume.h"

namespace alphafs::adopt {
namespace {

constexpr uint64_t kLeastAdoptedSize = 32 * kMiB;
constexpr uint64_t kUsualAdoptedSize = kGiB;
constexpr uint64_t kHostMargin = 4 * kMiB;  // For the records and the host's own metadata.
constexpr uint64_t kJournalShare = 10;
constexpr std::chrono::seconds kTimeForDaemonToEnd{5};

// An image is formatted under this name, since one that is not finished has no label.
std::string DraftVolume(const Record& record) {
  return Join(ParentOf(record.volume), absl::StrCat(".alphafs-", record.id, ".img"));
}

// docs/design.md has these costs of the map.
uint64_t BytesInVolume(const Survey& survey) {
  return survey.data_bytes + survey.names * 1536 + survey.xattr_bytes * 5;
}

uint64_t CapacityOf(uint64_t size) {
  const absl::StatusOr<Geometry> geometry = Geometry::Choose(size, kMinPageSize, 0);
  return geometry.ok() ? geometry->capacity() : 0;
}

uint64_t SizeWithCapacity(uint64_t bytes) {
  uint64_t size = kLeastAdoptedSize;
  while (CapacityOf(size) < bytes && size < 2 * bytes) size += size / kLeastAdoptedSize * kMiB;
  return size;
}

// What a device has, or what the host has free for an image.
absl::StatusOr<uint64_t> RoomForVolume(const Record& record) {
  if (IsOnDevice(record)) {
    ASSIGN_OR_RETURN(const auto device, FileDevice::OpenShared(record.volume));
    return device->size();
  }
  const std::string folder = ParentOf(record.volume);
  const std::string action = "cannot examine " + Quote(folder);
  struct statvfs host = {};
  if (statvfs(folder.c_str(), &host) != 0) return SystemError(action);
  const uint64_t free = uint64_t{host.f_bavail} * host.f_frsize;
  return (free - std::min(free, kHostMargin)) / kMiB * kMiB;
}

// The first block goes last, so that an interruption leaves a volume that still has its label.
absl::Status BlankDevice(const std::string& path) {
  ASSIGN_OR_RETURN(const auto device, FileDevice::Open(path, OpenMode::kReadWrite));
  const uint64_t end = std::min(device->size(), kMaxFarOffset + kMiB);
  const std::string action = "cannot clear " + Quote(path);
  for (const auto& [start, stop] : {std::pair(4 * kKiB, end), std::pair(uint64_t{0}, 4 * kKiB)}) {
    const uint64_t range[] = {start, stop - start};
    if (ioctl(device->fd(), BLKZEROOUT, range) != 0) return SystemError(action);
    RETURN_IF_ERROR(device->Flush());
  }
  return absl::OkStatus();
}

}  // namespace

bool IsOnDevice(const Record& record) {
  return IsWithin(record.volume, "/dev") && !IsWithin(record.volume, "/dev/shm");
}

absl::Status CheckVolumePlaceIsFree(const Record& record) {
  const std::string name = Quote(record.volume);
  if (!IsOnDevice(record)) {
    if (!PathExists(record.volume)) return absl::OkStatus();
    return Error(EEXIST, name + " exists", "give --volume a new file, or a blank block device");
  }
  ASSIGN_OR_RETURN(const auto device, FileDevice::Open(record.volume, OpenMode::kReadOnly));
  ASSIGN_OR_RETURN(const std::string contents,
                   Volume::Exists(record.volume) ? "a volume" : device->DescribeContents());
  if (contents.empty()) return absl::OkStatus();
  return Error(EEXIST, absl::StrCat(name, " holds ", contents),
               "if nothing on it is needed, fill its first 129 MiB with zeros");
}

absl::StatusOr<uint64_t> ChooseVolumeSize(const Record& record, const Survey& survey) {
  const uint64_t bytes = BytesInVolume(survey);
  const uint64_t least = SizeWithCapacity(bytes + bytes / 8);
  ASSIGN_OR_RETURN(const uint64_t room, RoomForVolume(record));
  uint64_t size = record.size;
  if (size != 0) {
    RETURN_IF_ERROR(Annotate(Geometry::Choose(size, kMinPageSize, 0).status(), "--size"));
    if (CapacityOf(size) < bytes) {
      return Error(ENOSPC,
                   absl::StrCat(Quote(record.directory), " holds ", HumanSize(bytes),
                                ", which is too much for a volume of ", HumanSize(size)),
                   absl::StrCat("give --size ", FormatSize(least), " or more"));
    }
  } else {
    const uint64_t ample = std::max(kUsualAdoptedSize, SizeWithCapacity(2 * bytes));
    size = std::max(least, IsOnDevice(record) ? room : std::min(ample, room / 2 / kMiB * kMiB));
  }
  if (size <= room) return size;
  const std::string place = IsOnDevice(record) ? record.volume : ParentOf(record.volume);
  return Error(ENOSPC,
               absl::StrCat("the volume for ", Quote(record.directory), " takes ", HumanSize(size),
                            ", but ", Quote(place), " has room for ", HumanSize(room)),
               "free some space, or name another place with --volume");
}

void WarnIfJournalsWillShrink(const Survey& survey, uint64_t size) {
  const uint64_t limit = CapacityOf(size) / kJournalShare;
  if (survey.journal_bytes <= limit) return;
  Log(Severity::kWarning,
      absl::StrCat("journald will delete the oldest of its ", HumanSize(survey.journal_bytes),
                   " of journals, since by default it keeps to a tenth of the volume (",
                   HumanSize(limit), "); to keep them, set SystemMaxUse= in journald.conf first"));
}

absl::Status MakeVolume(const Record& record, uint64_t size) {
  RETURN_IF_ERROR(CheckVolumePlaceIsFree(record));
  const std::string path = IsOnDevice(record) ? record.volume : DraftVolume(record);
  RETURN_IF_ERROR(RunAlphafs({"format", "--image", "--size", FormatSize(size), "--label",
                              record.label(), "--quiet", "--", path}));
  if (IsOnDevice(record)) return absl::OkStatus();
  const std::string action = "cannot make " + Quote(record.volume);
  const char* const volume = record.volume.c_str();
  // NFS has no rename that refuses to replace.
  if (renameat2(AT_FDCWD, path.c_str(), AT_FDCWD, volume, RENAME_NOREPLACE) != 0 &&
      (errno != EINVAL || rename(path.c_str(), volume) != 0)) {
    return SystemError(action);
  }
  return SyncDirectory(ParentOf(record.volume));
}

absl::Status RemoveVolume(const Record& record) {
  if (!IsOnDevice(record)) RETURN_IF_ERROR(RemoveFile(DraftVolume(record)));
  if (!Volume::Exists(record.volume)) return absl::OkStatus();
  if (const absl::Status present = CheckVolumeIsPresent(record); !present.ok()) {
    Log(Severity::kWarning, absl::StrCat(present.message(), "; it is left as it is"));
    return absl::OkStatus();
  }
  const Clock::time_point limit = Clock::now() + kTimeForDaemonToEnd;
  const auto wait = [&](const Holder& holder) {
    if (holder.activity == Activity::kClosing || Clock::now() < limit) return absl::OkStatus();
    return Error(EBUSY, absl::StrCat(Quote(record.volume), " is in use by ", NameOf(holder)));
  };
  ASSIGN_OR_RETURN(const Lock lock, Lock::Acquire(record.volume, OpenMode::kReadOnly, wait));
  return IsOnDevice(record) ? BlankDevice(record.volume) : RemoveFile(record.volume);
}

absl::Status CheckVolumeIsPresent(const Record& record) {
  // The usual advice to format one would give the services an empty directory.
  if (!PathExists(record.volume)) {
    return Error(ENOENT, absl::StrCat("the volume of ", Quote(record.directory),
                                      " is missing from ", Quote(record.volume)));
  }
  const absl::StatusOr<Superblock> superblock = Volume::Peek(record.volume);
  RETURN_IF_ERROR(Annotate(superblock.status(), "the volume of " + Quote(record.directory)));
  if (superblock->label == record.label()) return absl::OkStatus();
  return Error(EMEDIUMTYPE,
               absl::StrCat(Quote(record.volume), " is not the volume of ", Quote(record.directory),
                            ", whose label is ", record.label()));
}

}  // namespace alphafs::adopt
