// Directories and the names in them. Every change is atomic, also across a crash. Thread-safe.
//
// Lookup, Create, CreateUnnamed and Link each give the caller a reference to the inode, which keeps
// it in being after its last name has gone, until Forget.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/types.h"

namespace alphafs {

class InodeTable;
class Update;
struct Inode;

enum class RenameMode : uint8_t { kReplace, kNoReplace, kExchange };

struct Name {
  Ino directory{};
  absl::string_view name;
};

class Names {
 public:
  explicit Names(InodeTable& inodes) : inodes_(inodes) {}

  absl::StatusOr<Stat> Lookup(Name name);
  // As Lookup, without the reference or the attributes.
  absl::StatusOr<std::optional<DirEntry>> Peek(Name name);
  void Forget(Ino ino, uint64_t references = 1);

  absl::StatusOr<Stat> Create(Name name, const NewNode& node, const Caller& caller = {});
  // For O_TMPFILE.
  absl::StatusOr<Stat> CreateUnnamed(Ino directory, const NewNode& node, const Caller& caller = {});
  absl::StatusOr<Stat> Link(Ino ino, Name name);
  absl::Status Unlink(Name name);
  absl::Status RemoveDirectory(Name name);
  // A file that takes another's place has its data logged first, so that a crash leaves one of
  // them.
  absl::Status Rename(Name from, Name to, RenameMode mode = RenameMode::kReplace);

  // Up to `limit` entries after `cookie`; 0 starts with "." and "..".
  absl::StatusOr<std::vector<DirEntry>> List(Ino directory, uint64_t cookie, size_t limit);
  absl::StatusOr<std::string> ReadLink(Ino ino);
  // The directory in the root that `ino` lies under, or the root itself.
  absl::StatusOr<Ino> TopDirectory(Ino ino);
  // The directory in which the inode was last given a name.
  absl::StatusOr<Ino> DirectoryOf(Ino ino);
  // For messages: the quoted path from the root, or the inode's number if no path is known. It
  // reads each directory on the way.
  std::string Describe(Ino ino);

 private:
  absl::StatusOr<std::optional<DirEntry>> Find(Name name);
  absl::StatusOr<DirEntry> FindExisting(Name name);
  absl::StatusOr<std::string> PathOf(Ino ino);
  absl::StatusOr<Stat> Make(Ino directory, std::optional<absl::string_view> name,
                            const NewNode& node, const Caller& caller);
  absl::Status InheritAcls(Update& update, Ino directory, Ino ino, const Caller& caller);
  absl::StatusOr<Stat> CommitAndRefer(Update& update, Ino ino);
  absl::Status Remove(Name name, bool is_directory);

  // These keep link counts, entry counts and times in step with the entries.
  absl::Status Attach(Update& update, Name name, Ino ino);
  absl::Status Detach(Update& update, Name name, Ino ino);
  absl::Status CheckRemovable(Ino ino, bool as_directory);
  absl::Status CheckNotWithin(Ino directory, Ino ancestor);
  absl::Status LogDataBeforeRename(Name from, Name to, RenameMode mode);

  InodeTable& inodes_;
};

}  // namespace alphafs
