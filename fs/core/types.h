// The vocabulary of the filesystem's operations.
#pragma once

#include <linux/capability.h>
#include <sys/stat.h>
#include <sys/types.h>

#include <cstdint>
#include <ctime>
#include <functional>
#include <optional>
#include <string>

#include "absl/strings/string_view.h"
#include "ftl/base/page_id.h"

namespace alphafs {

inline constexpr Ino kRootIno{1};
inline constexpr size_t kMaxNameLength = 255;
inline constexpr size_t kMaxSymlinkLength = 4095;
inline constexpr uint32_t kMaxHardLinks = 65000;

// The flags of chattr(1). They are stored with the values that FS_IOC_GETFLAGS gives them.
using InodeFlags = uint32_t;
inline constexpr InodeFlags kImmutable = 0x10;
inline constexpr InodeFlags kAppendOnly = 0x20;
inline constexpr InodeFlags kNoDump = 0x40;
inline constexpr InodeFlags kNoAtime = 0x80;
// An inode with either of these is *protected*: its names and attributes cannot change.
inline constexpr InodeFlags kProtectingFlags = kImmutable | kAppendOnly;
// A new inode takes these from its directory.
inline constexpr InodeFlags kInheritedFlags = kNoDump | kNoAtime;
inline constexpr InodeFlags kKnownFlags = kProtectingFlags | kInheritedFlags;

// What stat(2) tells of an inode, and what it has no room for.
struct Stat : stat {
  timespec birth{};
  InodeFlags flags = 0;
};

inline Ino InoOf(const Stat& stat) { return Ino{stat.st_ino}; }

// Tells apart inodes that have had the same number, for the sake of file handles. That happens if a
// crash undoes the making of the first, or if an older backup takes the volume's place.
inline uint32_t GenerationOf(const Stat& stat) {
  if (InoOf(stat) == kRootIno) return 0;  // The kernel takes that for granted.
  return static_cast<uint32_t>(static_cast<uint64_t>(stat.birth.tv_sec) * 1'000'000'000 +
                               stat.birth.tv_nsec);
}

// A name in a directory. It does not own its text.
struct Name {
  Ino directory{};
  absl::string_view name;
};

// The credentials of the program that asks for an operation. The kernel has already checked its
// permissions; these decide the owner and mode of new inodes, and which setuid and setgid bits
// stay.
struct Caller {
  uid_t uid = 0;
  gid_t gid = 0;
  mode_t umask = 0;
  // Whether the caller has CAP_FSETID. If that is not known, `has_capability` is asked.
  std::optional<bool> keeps_setid = true;
  // The functions are slow, and are called only where the answer matters.
  // Whether the caller counts as a user other than `uid`. If unset, it does not.
  std::function<bool(uid_t)> is_other_user;
  // Whether the caller is in a group other than `gid`. If unset, the caller is in none.
  std::function<bool(gid_t)> in_other_group;
  // See HasCapability. If unset, user 0 has every capability and other users have none.
  std::function<bool(int, std::optional<uid_t>)> has_capability;
  // Whether the caller is the kernel, giving a copy of a file the size or owner of the original.
  std::function<bool()> is_copying;

  // With an `owner`, it is enough to have the capability over that user's files, as the root of a
  // container does.
  bool HasCapability(int capability, std::optional<uid_t> owner = std::nullopt) const {
    return has_capability ? has_capability(capability, owner) : uid == 0;
  }
  bool MayChangeModeFor(uid_t owner) const {
    return owner == uid || (is_other_user && is_other_user(owner)) ||
           HasCapability(CAP_FOWNER, owner);
  }
  bool IsCopying() const { return is_copying && is_copying(); }
  bool KeepsSetid() const { return keeps_setid ? *keeps_setid : HasCapability(CAP_FSETID); }
  bool MayKeepSetgid(gid_t group) const {
    return group == gid || KeepsSetid() || (in_other_group && in_other_group(group));
  }
};

// What to create.
struct NewNode {
  mode_t mode = 0;  // With the file type.
  dev_t device = 0;
  absl::string_view target;  // Of a symbolic link.
  bool is_journal = false;   // Of a database, which needs it most when the volume is full.
};

// The attributes to set; the others stay. A time whose tv_nsec is UTIME_NOW stands for the present.
struct AttributeChange {
  std::optional<mode_t> mode;
  std::optional<uid_t> uid;
  std::optional<gid_t> gid;
  std::optional<uint64_t> size;
  std::optional<timespec> atime;
  std::optional<timespec> mtime;
  std::optional<timespec> ctime;
  // The times are those of writes that the kernel has buffered, and no program has chosen them.
  bool follows_writes = false;

  bool ChangesOnlyCtime() const { return !mode && !uid && !gid && !size && !atime && !mtime; }
};

struct DirEntry {
  std::string name;
  Ino ino{};
  mode_t type = 0;  // The S_IFMT bits of the mode.
  // The position after this entry in a listing. It stays valid whatever else changes.
  uint64_t cookie = 0;
};

// The mount options relatime, noatime and strictatime.
enum class AtimeMode : uint8_t { kRelative, kNever, kStrict };

}  // namespace alphafs
