// The file .alphafs/backup, through which `alphafs backup` reads a mounted volume. Opening it fixes
// the instant, and its bytes are those of a BackupSource. It is never listed, as a program that
// reads every file in .alphafs would read the whole volume.
//
// A read at kBackupReleaseOffset plus the offset of a segment returns nothing, and gives that
// segment back. It is a read so that it also works on a mount that is read-only.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/unique_fd.h"
#include "ftl/device/device.h"

namespace alphafs {

inline constexpr char kBackupFileName[] = "backup";
inline constexpr uint64_t kBackupReleaseOffset = uint64_t{1} << 62;

// The daemon's side: what a read of the file returns.
absl::StatusOr<std::string> ReadBackupFile(Device& source, uint64_t offset, size_t bytes);

// The command's side: the open file as a device, whose Discard gives a segment back.
absl::StatusOr<std::unique_ptr<Device>> BackupFileAsDevice(UniqueFd file);

}  // namespace alphafs
