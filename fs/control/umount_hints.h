// Makes umount(8) look a mount up in the mount table. The mount command owns it for as long as the
// mount lasts. Not thread-safe.
//
// Given the absolute path of a directory by root, umount(8) takes it for a mount point and asks
// statfs for the type, unless its own table, utab, has a record for that path. It would thus fail
// on a volume that is a directory, and would find no helper for a mount point, as statfs says only
// "fuse". A *hint* is a record that matches no mount, and so has no other effect.
#pragma once

#include <string>

namespace alphafs {

// Does nothing unless the caller is root. Failures are ignored, since the mount works without.
class UmountHints {
 public:
  // Also removes the hints that killed daemons have left.
  UmountHints(const std::string& volume, const std::string& mountpoint);
  UmountHints(const UmountHints&) = delete;
  UmountHints& operator=(const UmountHints&) = delete;
  ~UmountHints();
};

}  // namespace alphafs
