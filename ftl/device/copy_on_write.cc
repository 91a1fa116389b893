#include "ftl/device/copy_on_write.h"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include <vector>

namespace alphafs {
namespace {

constexpr uint32_t kZfsMagic = 0x2fc12fc1;
constexpr uint32_t kBcachefsMagic = 0xca451a4e;

uint32_t HostMagicOf(int fd) {
  struct statfs host = {};
  return fstatfs(fd, &host) == 0 ? host.f_type : 0;
}

}  // namespace

Overwriting OverwritingOf(int fd) {
  const uint32_t host = HostMagicOf(fd);
  if (host == kZfsMagic || host == kBcachefsMagic || host == NILFS_SUPER_MAGIC) {
    return Overwriting::kAlwaysCopied;
  }
  int flags = 0;
  const bool copied = host == BTRFS_SUPER_MAGIC && ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 &&
                      (flags & FS_NOCOW_FL) == 0;
  return copied ? Overwriting::kCopiedForThisFile : Overwriting::kInPlace;
}

void OverwriteInPlace(int fd) {
  int flags = 0;
  if (HostMagicOf(fd) != BTRFS_SUPER_MAGIC || ioctl(fd, FS_IOC_GETFLAGS, &flags) != 0) return;
  // btrfs refuses FS_NOCOW_FL while the file has a compression flag, so that is cleared first.
  flags &= ~(FS_COMPR_FL | FS_NOCOMP_FL);
  ioctl(fd, FS_IOC_SETFLAGS, &flags);
  flags |= FS_NOCOW_FL;
  ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

bool FreesWholeExtents(int fd) { return HostMagicOf(fd) == BTRFS_SUPER_MAGIC; }

bool MayShareBlocks(int fd) {
  constexpr uint32_t kBatch = 256;
  std::vector<uint64_t> words((sizeof(fiemap) + kBatch * sizeof(fiemap_extent)) / sizeof(uint64_t));
  auto* const map = reinterpret_cast<fiemap*>(words.data());
  map->fm_extent_count = kBatch;
  do {
    map->fm_length = FIEMAP_MAX_OFFSET - map->fm_start;
    if (ioctl(fd, FS_IOC_FIEMAP, map) != 0) return true;
    for (uint32_t i = 0; i < map->fm_mapped_extents; ++i) {
      const fiemap_extent& extent = map->fm_extents[i];
      if ((extent.fe_flags & FIEMAP_EXTENT_SHARED) != 0) return true;
      map->fm_start = extent.fe_logical + extent.fe_length;
    }
  } while (map->fm_mapped_extents == kBatch);
  return false;
}

}  // namespace alphafs
