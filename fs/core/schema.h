// How the namespace is kept in the translation layer's keys. docs/format.md has the bytes.
#pragma once

#include <cstdint>
#include <ctime>
#include <string>

#include "absl/status/statusor.h"
#include "fs/core/types.h"
#include "ftl/format/superblock.h"
#include "ftl/map/key_value.h"

namespace alphafs {

inline constexpr char kEntryKey = 'd';   // directory, hash of the name, name
inline constexpr char kInodeKey = 'i';   // inode
inline constexpr char kOrphanKey = 'o';  // inode: it has no name, and goes once nobody uses it
inline constexpr char kTotalsKey = 't';
inline constexpr char kXattrKey = 'x';  // inode, name

// The key `letter` of one inode. For entries and extended attributes, what all theirs start with.
std::string KeyOf(char letter, Ino ino);
// The first key after those.
std::string KeyAfter(char letter, Ino ino);
absl::StatusOr<Ino> InoOfKey(absl::string_view key);

// A file's size and pages are the translation layer's business, and are not here.
struct Inode {
  mode_t mode = 0;
  uid_t uid = 0;
  gid_t gid = 0;
  uint64_t links = 0;
  dev_t device = 0;
  Ino parent{};              // For a file, the directory that it was last given a name in.
  uint64_t entries = 0;      // Of a directory.
  uint64_t xattr_bytes = 0;  // The sum of XattrWeight.
  timespec atime{};
  timespec mtime{};
  timespec ctime{};
  timespec birth{};
  std::string target;  // Of a symbolic link.
};

std::string EncodeInode(const Inode& inode);
absl::StatusOr<Inode> DecodeInode(absl::string_view bytes);

// What an extended attribute counts for. Names count twice, so that their list fits listxattr(2).
constexpr uint64_t XattrWeight(size_t name_bytes, size_t value_bytes) {
  return 2 * (name_bytes + 1) + value_bytes;
}

struct Totals {
  uint64_t next_ino = 0;
  uint64_t inodes = 0;
};

std::string EncodeTotals(const Totals& totals);
absl::StatusOr<Totals> DecodeTotals(absl::string_view bytes);

// Whether an entry can be called `name`.
bool IsName(absl::string_view name);
// Entries sort by a hash of their name, which doubles as their place in a listing.
std::string EntryKey(const Superblock& volume, Ino directory, absl::string_view name);
// The first key of the entries that come after `cookie`.
std::string EntryKeyAfter(Ino directory, uint64_t cookie);
std::string EncodeEntry(Ino ino, mode_t mode);
absl::StatusOr<DirEntry> DecodeEntry(const KeyValue& pair);

// The cookies of "." and "..". Those of all other entries are greater.
inline constexpr uint64_t kDotCookie = 1;
inline constexpr uint64_t kDotDotCookie = 2;

}  // namespace alphafs
