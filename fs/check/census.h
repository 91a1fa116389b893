// What the keys of the namespace add up to for each inode, in about 50 bytes of memory apiece.
//
// It describes the namespace as a repair leaves it, also when nothing is written, so that one fault
// is not reported again through all that follows from it. Not thread-safe.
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
    uint32_t names = 0;
    uint32_t entries = 0;
    uint32_t subdirectories = 0;
    uint32_t xattr_bytes = 0;
    uint16_t type = 0;
    bool orphan : 1 = false;     // It was deleted on purpose and awaits removal.
    bool unlinked : 1 = false;   // Its inode counts no links.
    bool recreated : 1 = false;  // Its inode is a blank one.
    Ino reached_from{};          // For the search for cycles.
  };

  explicit Census(Inspection& inspection) : inspection_(inspection) {}

  // Reads all keys, and drops those that make no sense.
  absl::Status Take();

  absl::btree_map<Ino, Node>& nodes() { return nodes_; }
  // Null if there is none. Valid until the next Create.
  Node* Find(Ino ino);

  // These change the volume along with the census, if the inspection is a repair.
  absl::Status Create(Ino ino, mode_t type);
  absl::Status Link(Ino directory, absl::string_view name, Ino ino);
  // Takes away the one name of a directory.
  absl::Status Unlink(Ino ino);

 private:
  struct Entry {
    std::string key;
    Ino directory{};
    DirEntry entry;
  };

  absl::Status TakeInode(const KeyValue& pair);
  absl::Status TakeRoot();
  absl::Status TakeFile(const KeyValue& pair);
  absl::Status TakeEntry(const KeyValue& pair);
  absl::Status Accept(const Entry& found);
  absl::Status TakeXattr(const KeyValue& pair);
  absl::Status TakeOrphan(const KeyValue& pair);
  void CountName(Ino directory, Node& node);

  Inspection& inspection_;
  absl::btree_map<Ino, Node> nodes_;
  // Entries that can only be judged once all others have been seen.
  std::vector<Entry> doubtful_;
};

}  // namespace alphafs
