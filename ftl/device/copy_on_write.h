// Hosts that give each overwrite new space, so that preallocating a file reserves nothing for it.
#pragma once

#include <cstdint>

namespace alphafs {

enum class Overwriting : uint8_t {
  kInPlace,
  kCopiedForThisFile,  // A new file can be exempted: btrfs.
  kAlwaysCopied,       // ZFS, bcachefs and NILFS2.
};

// `fd` is open on a regular file, for all of these.
Overwriting OverwritingOf(int fd);

// Exempts an empty file from copy-on-write and from compression, where the host allows that.
void OverwriteInPlace(int fd);

// Whether the host frees what one call has allocated only when none of it is in use any more.
bool FreesWholeExtents(int fd);

// Whether a snapshot or a copy may share blocks with the file.
bool MayShareBlocks(int fd);

}  // namespace alphafs
