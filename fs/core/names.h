// Directories and the names in them. The Filesystem owns it.
//
// Thread-safe. Each call takes the namespace lock, through a ReadView or an Update. Every change is
// atomic, also across a crash. A protected inode gains and loses no name, an immutable directory no
// entry, and an append-only directory only gains them; anything else is EPERM.
//
// Lookup, LookupNumber, Create, CreateUnnamed and Link each give the caller a *reference* to the
// inode. Until Forget gives it back, the inode exists even if its last name is removed.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/types.h"

namespace alphafs {

class InodeTable;
class InodeUsage;
class OrphanRemover;
class PageCache;
class TimeKeeper;
class Update;

enum class RenameMode : uint8_t { kReplace, kNoReplace, kExchange };

class Names {
 public:
  Names(PageCache& cache, InodeTable& inodes, InodeUsage& usage, OrphanRemover& orphans,
        TimeKeeper& times)
      : cache_(cache), inodes_(inodes), usage_(usage), orphans_(orphans), times_(times) {}

  absl::StatusOr<Stat> Lookup(Name name);
  // For file handles. ESTALE unless there is such an inode, and it has a name.
  absl::StatusOr<Stat> LookupNumber(Ino ino);
  // As Lookup, without the reference or the attributes. Returns nothing if there is no such name.
  absl::StatusOr<std::optional<DirEntry>> Peek(Name name);
  void Forget(Ino ino, uint64_t references = 1);

  absl::StatusOr<Stat> Create(Name name, const NewNode& node, const Caller& caller = {});
  // For O_TMPFILE.
  absl::StatusOr<Stat> CreateUnnamed(Ino directory, const NewNode& node, const Caller& caller = {});
  absl::StatusOr<Stat> Link(Ino ino, Name name);
  absl::Status Unlink(Name name);
  absl::Status RemoveDirectory(Name name);
  // A file that takes another's place has its data logged first, so that a crash leaves the old
  // contents or the new. With a `whiteout_maker`, `from` then names a new *whiteout*: the device
  // 0:0 by which overlayfs hides a lower layer's file.
  absl::Status Rename(Name from, Name to, RenameMode mode = RenameMode::kReplace,
                      const Caller* whiteout_maker = nullptr);

  // Up to `limit` entries after `cookie`; 0 starts with "." and "..".
  absl::StatusOr<std::vector<DirEntry>> List(Ino directory, uint64_t cookie, size_t limit);
  absl::StatusOr<std::string> ReadLink(Ino ino);
  // The top-level directory that `ino` is or lies under, or the root if there is none.
  absl::StatusOr<Ino> TopDirectory(Ino ino);
  // The directory in which the inode was last given a name.
  absl::StatusOr<Ino> DirectoryOf(Ino ino);
  // The quoted path from the root, or the inode's number if no path is known. This is slow, as it
  // lists each directory on the way.
  std::string PathForMessage(Ino ino);

 private:
  absl::StatusOr<std::string> PathOf(Ino ino);
  // Create, or CreateUnnamed if there is no `name`.
  absl::StatusOr<Stat> CreateInode(Ino directory, std::optional<absl::string_view> name,
                                   const NewNode& node, const Caller& caller);
  absl::StatusOr<Stat> CommitAndAddReference(Update& update, Ino ino);
  absl::Status Remove(Name name, bool is_directory);
  // EINVAL if `directory` is `ancestor` or lies under it.
  absl::Status CheckNotWithin(const Update& update, Ino directory, Ino ancestor) const;
  absl::Status LogDataBeforeRename(Name from, Name to, RenameMode mode);

  PageCache& cache_;
  InodeTable& inodes_;
  InodeUsage& usage_;
  OrphanRemover& orphans_;
  TimeKeeper& times_;
};

}  // namespace alphafs
