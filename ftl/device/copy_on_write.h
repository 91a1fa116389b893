// Deals with a host (the filesystem that holds a backing file) that copies on write. Such a host
// gives each overwrite new space, so preallocating a file reserves nothing for it.
//
// Every `fd` here is open on a regular file.
#pragma once

#include <cstdint>

namespace alphafs {

// What the host does when a block of a file is overwritten.
enum class Overwriting : uint8_t {
  kInPlace,
  kCopiedForThisFile,  // A new file can be exempted: btrfs.
  kAlwaysCopied,       // ZFS, bcachefs and NILFS2.
};

Overwriting OverwritingOf(int fd);

// Exempts an empty file from copy-on-write and from compression, where the host allows that.
void OverwriteInPlace(int fd);

// Whether the host frees the space of one fallocate call only once all of it has been discarded or
// rewritten.
bool FreesWholeExtents(int fd);

// Whether a snapshot or a copy may share blocks with the file. True if the host does not tell.
bool MayShareBlocks(int fd);

}  // namespace alphafs
