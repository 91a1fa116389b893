// Tells whether a file or device holds a volume.
//
// A superblock does not settle that. Other programs' mkfs and fdisk overwrite only the places that
// they need, so a former volume may keep some copies of its superblock. Opening it would write the
// others afresh, into the filesystem that is there now.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "ftl/device/file_device.h"
#include "ftl/format/superblock.h"

namespace alphafs {

// What `device` holds in place of a volume, such as "a filesystem (ext4)". Empty if it holds a
// volume, or nothing that libblkid knows.
std::string DescribeForeignContents(FileDevice& device);

// The superblock of the volume in the file or device at `path`, which may be in use. Fails with
// EMEDIUMTYPE if there is no volume.
absl::StatusOr<Superblock> PeekSuperblock(const std::string& path);

}  // namespace alphafs
