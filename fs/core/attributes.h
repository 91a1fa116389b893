// Modes, owners, times, sizes, flags and extended attributes. The Filesystem owns it.
//
// Thread-safe. Each call takes the namespace lock, through a ReadView or an Update.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/types.h"

namespace alphafs {

class Files;
class InodeTable;
struct OpenFile;

class Attributes {
 public:
  Attributes(InodeTable& inodes, Files& files) : inodes_(inodes), files_(files) {}

  absl::StatusOr<Stat> Get(Ino ino);
  // Changing the owner or the size clears setuid, setgid and capabilities as ext4 does. A change of
  // nothing but the ctime is taken for chown(-1, -1). EPERM if a chown would change the mode of a
  // file that the caller does not own, or if the inode's flags forbid the change.
  absl::StatusOr<Stat> Set(Ino ino, const AttributeChange& change, const Caller& caller = {});
  // Clears the setuid bit, setgid bit and capabilities that a write by `caller` has to clear.
  // Returns whether the file had any of those.
  absl::StatusOr<bool> DropPrivileges(OpenFile& file, const Caller& caller);

  // Replaces the flags of a regular file or a directory. A file's data is logged before a flag that
  // protects it. EOPNOTSUPP for an unknown flag; EPERM if the inode is immutable and would stay so.
  absl::Status SetFlags(Ino ino, InodeFlags flags);
  // As Get, for the flags alone, and mostly without a look at the inode.
  absl::StatusOr<InodeFlags> FlagsOf(OpenFile& file);

  absl::StatusOr<std::string> GetXattr(Ino ino, absl::string_view name);
  absl::StatusOr<std::vector<std::string>> ListXattrs(Ino ino);
  // `flags` are those of setxattr(2).
  absl::Status SetXattr(Ino ino, absl::string_view name, absl::string_view value, int flags = 0,
                        const Caller& caller = {});
  absl::Status RemoveXattr(Ino ino, absl::string_view name);

 private:
  absl::Status Truncate(Ino ino, uint64_t size, const Caller& caller);

  InodeTable& inodes_;
  Files& files_;
};

}  // namespace alphafs
