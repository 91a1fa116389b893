// Reading the namespace under its lock. These objects live on the stack of one thread.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/inode_table.h"
#include "fs/core/schema.h"
#include "fs/core/types.h"
#include "fs/core/unlogged_times.h"
#include "ftl/base/mutex.h"

namespace alphafs {

// What both guards of the InodeTable can read. A reader exists only as a part of a ReadView or an
// Update, so a function that takes one runs under the namespace lock. It sees committed changes
// only.
class NamespaceReader {
 public:
  // The stored inode with its unlogged times applied. ESTALE if there is no such inode.
  absl::StatusOr<Inode> Load(Ino ino) const;
  // What stat(2) says of `inode`. The size and the blocks include the cache's dirty pages.
  absl::StatusOr<Stat> StatOf(Ino ino, const Inode& inode) const;

  // If there is no such entry, FindEntry returns nothing and GetEntry fails with ENOENT.
  absl::StatusOr<std::optional<DirEntry>> FindEntry(Name name) const;
  absl::StatusOr<DirEntry> GetEntry(Name name) const;
  // Appends up to `limit` of the entries after `cookie`. "." and ".." are not stored.
  absl::Status ListEntries(Ino directory, uint64_t cookie, size_t limit,
                           std::vector<DirEntry>& entries) const;

  // `inode` spares these two the search if it has no extended attributes.
  absl::StatusOr<std::optional<std::string>> FindXattr(Ino ino, const Inode& inode,
                                                       absl::string_view name) const;
  absl::StatusOr<std::vector<std::string>> ListXattrs(Ino ino, const Inode& inode,
                                                      size_t limit = SIZE_MAX) const;

  // Up to `limit` of the inodes that are marked as orphans, in order, starting after `after`.
  absl::StatusOr<std::vector<Ino>> ListOrphans(std::optional<Ino> after, size_t limit) const;

 protected:
  explicit NamespaceReader(InodeTable& table) : table_(table) {}
  ~NamespaceReader() = default;

  // Also tells which unlogged times were `applied`.
  absl::StatusOr<Inode> Load(Ino ino, UnloggedTimes::Times& applied) const;

  InodeTable& table_;
};

// Holds the namespace lock, shared with other readers, for as long as it lives.
class ABSL_SCOPED_LOCKABLE ReadView : public NamespaceReader {
 public:
  explicit ReadView(InodeTable& table) ABSL_SHARED_LOCK_FUNCTION(table.mutex_)
      : NamespaceReader(table), lock_(table.mutex_) {}
  ~ReadView() ABSL_UNLOCK_FUNCTION() = default;

 private:
  const ReaderLock lock_;
};

}  // namespace alphafs
