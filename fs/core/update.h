// One atomic change to the namespace. It holds the namespace lock for as long as it lives, and
// nothing of it shows unless Commit succeeds.
#pragma once

#include <list>

#include "absl/status/statusor.h"
#include "fs/core/inode_table.h"
#include "fs/core/timestamps.h"

namespace alphafs {

class Update {
 public:
  explicit Update(InodeTable& table) : table_(table), lock_(table.mutex()), now_(Now()) {}

  const timespec& now() const { return now_; }
  // For entries and extended attributes.
  Transaction& keys() { return keys_; }

  // The inode as Commit will save it. Asking twice gives the same one.
  absl::StatusOr<Inode*> Edit(Ino ino);
  // Numbers a new inode, which can then be edited. ENOSPC if there are too many.
  absl::StatusOr<Ino> Add(Inode inode);
  void Erase(Ino ino);

  // An inode left without links becomes an orphan. The Update can be used again afterwards.
  absl::Status Commit();

 private:
  struct Edited {
    Ino ino{};
    Inode inode;
    bool was_orphan = false;
    InodeTable::Times applied;
  };

  InodeTable& table_;
  const WriterLock lock_;
  const timespec now_;
  Transaction keys_;
  std::list<Edited> edited_;
  uint64_t added_ = 0;
  uint64_t erased_ = 0;
};

}  // namespace alphafs
