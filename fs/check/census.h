// Counts the names, entries and extended attributes of every inode from the keys of the namespace,
// in about 50 bytes of memory for each inode.
//
// The census describes the namespace as a repair would leave it, even when nothing is written, so
// that the consequences of a fault are not reported as further faults. CheckNamespace owns it. Not
// thread-safe.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "fs/core/schema.h"
#include "ftl/check/inspection.h"

namespace alphafs {

class Census {
 public:
  struct Node {
    bool is_directory() const { return S_ISDIR(type); }
    uint64_t links() const { return is_directory() && names > 0 ? 2 + subdirectories : names; }

    Ino parent{};
    uint32_t names = 0;    // Directory entries that refer to this inode.
    uint32_t entries = 0;  // Entries within it, if it is a directory.
    uint32_t subdirectories = 0;
    uint32_t xattr_bytes = 0;
    uint16_t type = 0;
    bool orphan : 1 = false;     // Deleted on purpose, and awaiting removal.
    bool unlinked : 1 = false;   // The stored link count is 0.
    bool recreated : 1 = false;  // The checker made the inode.
    Ino reached_from{};          // Where the walk of the search for cycles began.
  };

  explicit Census(Inspection& inspection) : inspection_(inspection) {}

  // Reads all keys of the namespace. Reports those that make no sense, which a repair deletes.
  absl::Status Take();

  absl::btree_map<Ino, Node>& nodes() { return nodes_; }
  // Null if there is no such inode. Valid until the next Create.
  Node* Find(Ino ino);

  // These change the volume along with the census, if the inspection is a repair.
  absl::Status Create(Ino ino, mode_t type);
  absl::Status Link(Ino directory, absl::string_view name, Ino ino);
  // Removes the only name of the directory `ino`.
  absl::Status Unlink(Ino ino);

 private:
  struct Entry {
    std::string key;
    Ino directory{};
    DirEntry entry;
  };

  // Each Visit function counts one key of its kind.
  absl::Status VisitInode(const KeyValue& pair);
  absl::Status EnsureRoot();
  absl::Status VisitFile(const KeyValue& pair);
  absl::Status VisitEntry(const KeyValue& pair);
  absl::Status CountOrDiscardEntry(const Entry& found);
  absl::Status VisitXattr(const KeyValue& pair);
  absl::Status VisitOrphan(const KeyValue& pair);
  void CountName(Ino directory, Node& node);

  Inspection& inspection_;
  absl::btree_map<Ino, Node> nodes_;
  // Entries that can only be judged once all others have been seen.
  std::vector<Entry> deferred_entries_;
};

}  // namespace alphafs
