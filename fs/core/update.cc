#include "fs/core/update.h"

#include <utility>

#include "fs/core/inode_usage.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"

namespace alphafs {

absl::StatusOr<Inode*> Update::Edit(Ino ino) {
  for (Edited& edited : edited_) {
    if (edited.ino == ino) return &edited.inode;
  }
  Edited edited{.ino = ino};
  ASSIGN_OR_RETURN(edited.inode, Load(ino, edited.applied));
  edited.was_orphan = edited.inode.links == 0;
  return &edited_.emplace_back(std::move(edited)).inode;
}

absl::StatusOr<Ino> Update::Add(Inode inode) {
  if (table_.count() + added_ >= table_.max_count()) return Error(ENOSPC);
  const Ino ino{next_ino_ + added_++};
  may_grow_ = true;
  edited_.push_back({.ino = ino, .inode = std::move(inode)});
  return ino;
}

void Update::Erase(Ino ino) {
  transaction_.Delete(KeyOf(kInodeKey, ino));
  transaction_.Delete(KeyOf(kOrphanKey, ino));
  erased_.push_back(ino);
}

void Update::PutEntry(Name name, Ino ino, mode_t mode) {
  may_grow_ = true;
  transaction_.Put(EntryKey(table_.ftl_.superblock(), name.directory, name.name),
                   EncodeEntry(ino, mode));
}

void Update::DeleteEntry(Name name) {
  transaction_.Delete(EntryKey(table_.ftl_.superblock(), name.directory, name.name));
}

absl::Status Update::ReplaceXattr(Ino ino, absl::string_view name,
                                  const std::optional<std::string>& old,
                                  std::optional<absl::string_view> value) {
  ASSIGN_OR_RETURN(Inode * inode, Edit(ino));
  if (old) inode->xattr_bytes -= XattrWeight(name.size(), old->size());
  if (value) {
    inode->xattr_bytes += XattrWeight(name.size(), value->size());
    if (inode->xattr_bytes > kMaxXattrWeight) return Error(ENOSPC);
    may_grow_ = true;
    transaction_.Put(XattrKey(ino, name), *value);
  } else if (old) {
    transaction_.Delete(XattrKey(ino, name));
  }
  return absl::OkStatus();
}

void Update::DiscardXattr(Ino ino, absl::string_view name) {
  transaction_.Delete(XattrKey(ino, name));
}

absl::Status Update::Commit() {
  for (const Edited& edited : edited_) {
    transaction_.Put(KeyOf(kInodeKey, edited.ino), EncodeInode(edited.inode));
    const bool is_orphan = edited.inode.links == 0;
    if (is_orphan && !edited.was_orphan) transaction_.Put(KeyOf(kOrphanKey, edited.ino), "");
    if (!is_orphan && edited.was_orphan) transaction_.Delete(KeyOf(kOrphanKey, edited.ino));
  }
  const Totals totals{next_ino_ + added_, table_.count() + added_ - erased_.size()};
  if (added_ > 0 || !erased_.empty()) transaction_.Put(MakeKey(kTotalsKey), EncodeTotals(totals));
  if (std::exchange(may_grow_, false))
    RETURN_IF_ERROR(table_.ftl_.CheckRoomFor(transaction_, claim_));
  RETURN_IF_ERROR(table_.ftl_.Commit(std::exchange(transaction_, {})));

  next_ino_ = totals.next_ino;
  table_.count_ = totals.inodes;
  for (const Edited& edited : edited_) {
    table_.unlogged_times_.NoteLogged(edited.ino, edited.applied);
    table_.usage_.NoteChanged(edited.ino, /*is_orphan=*/edited.inode.links == 0);
  }
  for (const Ino ino : erased_) {
    table_.unlogged_times_.NoteErased(ino);
    table_.usage_.NoteErased(ino);
  }
  edited_.clear();
  erased_.clear();
  added_ = 0;
  return absl::OkStatus();
}

}  // namespace alphafs
