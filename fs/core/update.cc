#include "fs/core/update.h"

#include <utility>

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {

absl::StatusOr<Inode*> Update::Edit(Ino ino) {
  for (Edited& edited : edited_) {
    if (edited.ino == ino) return &edited.inode;
  }
  Edited edited{.ino = ino};
  ASSIGN_OR_RETURN(edited.inode, table_.Load(ino, edited.applied));
  edited.was_orphan = edited.inode.links == 0;
  return &edited_.emplace_back(std::move(edited)).inode;
}

absl::StatusOr<Ino> Update::Add(Inode inode) {
  if (table_.count() + added_ >= table_.most_inodes()) return Error(ENOSPC);
  const Ino ino{table_.next_ino_ + added_++};
  edited_.push_back({.ino = ino, .inode = std::move(inode)});
  return ino;
}

void Update::Erase(Ino ino) {
  keys_.Delete(KeyOf(kInodeKey, ino));
  keys_.Delete(KeyOf(kOrphanKey, ino));
  ++erased_;
}

absl::Status Update::Commit() {
  for (const Edited& edited : edited_) {
    keys_.Put(KeyOf(kInodeKey, edited.ino), EncodeInode(edited.inode));
    const bool is_orphan = edited.inode.links == 0;
    if (is_orphan && !edited.was_orphan) keys_.Put(KeyOf(kOrphanKey, edited.ino), "");
    if (!is_orphan && edited.was_orphan) keys_.Delete(KeyOf(kOrphanKey, edited.ino));
  }
  const Totals totals{table_.next_ino_ + added_, table_.count() + added_ - erased_};
  if (added_ + erased_ > 0) keys_.Put(MakeKey(kTotalsKey), EncodeTotals(totals));
  RETURN_IF_ERROR(table_.ftl().Commit(std::exchange(keys_, {})));

  table_.next_ino_ = totals.next_ino;
  table_.count_ = totals.inodes;
  added_ = erased_ = 0;
  for (const Edited& edited : edited_) table_.Saved(edited.ino, edited.inode, edited.applied);
  edited_.clear();
  return absl::OkStatus();
}

}  // namespace alphafs
