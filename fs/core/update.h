// One atomic change to the namespace. It lives on the stack of one thread, and holds the namespace
// lock exclusively for as long as it lives.
//
// Changes collect in the Update. None of them shows until Commit succeeds, not even to the methods
// that it inherits from NamespaceReader.
#pragma once

#include <cstdint>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/inode_table.h"
#include "fs/core/namespace_reader.h"
#include "fs/core/timestamps.h"
#include "ftl/base/mutex.h"
#include "ftl/format/records.h"

namespace alphafs {

class ABSL_SCOPED_LOCKABLE Update : public NamespaceReader {
 public:
  explicit Update(InodeTable& table) ABSL_EXCLUSIVE_LOCK_FUNCTION(table.mutex_)
      : NamespaceReader(table), lock_(table.mutex_), next_ino_(table.next_ino_), now_(Now()) {}
  ~Update() ABSL_UNLOCK_FUNCTION() = default;

  // The time for every timestamp that this change sets.
  const timespec& now() const { return now_; }

  // The inode as Commit will store it. Asking twice gives the same object, valid until Commit.
  absl::StatusOr<Inode*> Edit(Ino ino);
  // Numbers a new inode, which can then be edited. ENOSPC if the volume has too many.
  absl::StatusOr<Ino> Add(Inode inode);
  // Deletes an orphan that has no pages and no extended attributes left.
  void Erase(Ino ino);

  // These two leave link counts, entry counts and times to the caller.
  void PutEntry(Name name, Ino ino, mode_t mode);
  void DeleteEntry(Name name);

  // Replaces the stored value `old` with `value`; either may be absent. ENOSPC if the inode's
  // extended attributes would exceed kMaxXattrWeight.
  absl::Status ReplaceXattr(Ino ino, absl::string_view name, const std::optional<std::string>& old,
                            std::optional<absl::string_view> value);
  // Only for an inode that is about to be erased, since it leaves Inode::xattr_bytes as it is.
  void DiscardXattr(Ino ino, absl::string_view name);

  // Lets Commit refuse the change if it takes more room. Adding anything above does so too.
  void NoteMayGrow() { may_grow_ = true; }
  // How far into a full volume's reserve that may go.
  void set_claim(Claim claim) { claim_ = claim; }

  // Logs the changes as one transaction. An inode that is left without links becomes an orphan.
  // ENOSPC if the volume has no room for what they add.
  // After a success the Update is empty, and can be used again.
  absl::Status Commit();

 private:
  struct Edited {
    Ino ino{};
    Inode inode;
    bool was_orphan = false;
    UnloggedTimes::Times applied;  // The unlogged times that `inode` was loaded with.
  };

  const WriterLock lock_;
  // The table's own. It is bound once `lock_` is held, as clang cannot tell that a lock which one
  // method took is held in the others.
  uint64_t& next_ino_;
  const timespec now_;
  Transaction transaction_;
  std::list<Edited> edited_;  // A list, as Edit hands out pointers.
  uint64_t added_ = 0;
  bool may_grow_ = false;
  Claim claim_ = Claim::kMetadata;
  std::vector<Ino> erased_;
};

}  // namespace alphafs
