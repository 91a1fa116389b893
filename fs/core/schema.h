// How the namespace is kept in the translation layer's keys. docs/format.md has the bytes.
#pragma once

#include <cstdint>
#include <ctime>
#include <string>

#include "absl/status/statusor.h"
#include "fs/core/types.h"
#include "ftl/format/keys.h"
#include "ftl/format/superblock.h"
#include "ftl/map/key_value.h"

namespace alphafs {

// The letter that each kind of key starts with, what follows the letter, and the key's value.
// kInodeKey, which maps an inode number to an Inode, is in ftl/format/keys.h.
inline constexpr char kEntryKey = 'd';   // directory, hash of the name, name -> inode number, type
inline constexpr char kOrphanKey = 'o';  // inode number -> nothing; marks an inode without a name
inline constexpr char kTotalsKey = 't';  // nothing -> Totals
inline constexpr char kXattrKey = 'x';   // inode number, name -> the extended attribute

// An inode's key of the kind `letter`. For entries and extended attributes, of which an inode has
// many, this is the prefix of their keys.
std::string KeyOf(char letter, Ino ino);
// The first key after all that start with KeyOf(letter, ino).
std::string KeyAfter(char letter, Ino ino);
absl::StatusOr<Ino> InoOfKey(absl::string_view key);

// A file's size and pages are not here, as the translation layer keeps them.
struct Inode {
  mode_t mode = 0;
  uid_t uid = 0;
  gid_t gid = 0;
  uint64_t links = 0;
  dev_t device = 0;
  Ino parent{};              // The directory in which the inode was last given a name.
  uint64_t entries = 0;      // Of a directory.
  uint64_t xattr_bytes = 0;  // The sum of XattrWeight.
  timespec atime{};
  timespec mtime{};
  timespec ctime{};
  timespec birth{};
  std::string target;    // Of a symbolic link.
  InodeFlags flags = 0;  // Those of a later release are kept, and have no effect.

  bool is_protected() const { return (flags & kProtectingFlags) != 0; }
};

std::string EncodeInode(const Inode& inode);
absl::StatusOr<Inode> DecodeInode(absl::string_view bytes);

std::string XattrKey(Ino ino, absl::string_view name);

// The limit on the weight of one inode's extended attributes.
inline constexpr uint64_t kMaxXattrWeight = 128 * kKiB;

// What an extended attribute counts towards that limit. Names count twice, so that their list fits
// the 64 KiB of listxattr(2).
constexpr uint64_t XattrWeight(size_t name_bytes, size_t value_bytes) {
  return 2 * (name_bytes + 1) + value_bytes;
}

struct Totals {
  uint64_t next_ino = 0;  // Inode numbers are never reused.
  uint64_t inodes = 0;    // How many exist, orphans included.
};

std::string EncodeTotals(const Totals& totals);
absl::StatusOr<Totals> DecodeTotals(absl::string_view bytes);

// Whether an entry can be called `name`.
bool IsName(absl::string_view name);
// Entries sort by a hash of their name, which doubles as their cookie in a listing.
std::string EntryKey(const Superblock& volume, Ino directory, absl::string_view name);
// The first key of the entries that come after `cookie`.
std::string EntryKeyAfter(Ino directory, uint64_t cookie);
std::string EncodeEntry(Ino ino, mode_t mode);
absl::StatusOr<DirEntry> DecodeEntry(const KeyValue& pair);

// The cookies of "." and "..". Those of all other entries are greater.
inline constexpr uint64_t kDotCookie = 1;
inline constexpr uint64_t kDotDotCookie = 2;

}  // namespace alphafs
