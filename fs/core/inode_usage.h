// Knows which inodes are in use, and so when an orphan may be removed. The Filesystem owns it.
// Thread-safe; it does no I/O.
//
// An inode is *in use* while the kernel holds a reference to it or while it is open. An *orphan* is
// an inode without a name. It lasts until it is out of use, and then OrphanRemover removes it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "cache/page_cache.h"
#include "fs/core/open_file.h"
#include "fs/core/reference_counts.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class InodeUsage {
 public:
  void AddReference(Ino ino);
  void RemoveReferences(Ino ino, uint64_t references);

  // Returns the inode's one OpenFile, which is made from `cached` unless the file is open already.
  OpenFile& Open(Ino ino, PageCache::File cached);
  // Undoes one Open. Returns true if that was the last, and `file` is destroyed.
  bool Close(OpenFile& file);
  size_t open_files() const;

  // A file is *emptied* when a truncation has taken all its contents; see Files::LogIfRewritten.
  // The mark lasts until it is cleared, or the inode goes out of use.
  void MarkEmptied(Ino ino);
  void ClearEmptied(Ino ino);
  bool WasEmptied(Ino ino) const;
  bool AnyOpenFileWasEmptied() const;

  // An Update calls these for each inode that it has committed.
  void NoteChanged(Ino ino, bool is_orphan);
  void NoteErased(Ino ino);
  // Only the orphans that this mount has made are known here.
  bool has_orphans() const;

  // To be called when the inode has lost a user or a name. Returns true if it is an orphan that is
  // out of use, and no other thread is removing it. The caller then removes it, and calls
  // EndRemoval whether or not that succeeds.
  bool BeginRemovalIfUnused(Ino ino);
  void EndRemoval(Ino ino);
  // Waits until the removals under way have given back their space. False if there were none.
  bool AwaitRemovals();

 private:
  struct Opened {
    std::unique_ptr<OpenFile> file;
    uint64_t count = 0;  // Calls of Open that no Close has undone.
  };

  mutable Mutex mutex_;
  CondVar removal_ended_;
  ReferenceCounts references_ ABSL_GUARDED_BY(mutex_);
  absl::btree_map<Ino, Opened> open_ ABSL_GUARDED_BY(mutex_);
  absl::btree_set<Ino> emptied_ ABSL_GUARDED_BY(mutex_);
  absl::btree_set<Ino> orphans_ ABSL_GUARDED_BY(mutex_);
  absl::btree_set<Ino> being_removed_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
