// Removes orphans, the inodes that have no name, with their pages and extended attributes. The
// Filesystem owns it. Thread-safe; it has no lock of its own.
//
// Both methods may take the namespace lock, so the caller must not hold it.
#pragma once

#include "absl/status/status.h"
#include "ftl/base/page_id.h"

namespace alphafs {

class InodeTable;
class InodeUsage;
class PageCache;

class OrphanRemover {
 public:
  OrphanRemover(PageCache& cache, InodeTable& inodes, InodeUsage& usage)
      : cache_(cache), inodes_(inodes), usage_(usage) {}

  // To be called whenever an inode has lost a user or a name. If the removal fails, the orphan is
  // left to the next mount.
  void RemoveIfUnusedOrphan(Ino ino);
  // Removes every orphan on the volume, in use or not. For mounting and unmounting.
  absl::Status RemoveAll();

 private:
  absl::Status Remove(Ino ino);

  PageCache& cache_;
  InodeTable& inodes_;
  InodeUsage& usage_;
};

}  // namespace alphafs
