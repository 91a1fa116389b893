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

using Stat = struct stat;

inline Ino InoOf(const Stat& stat) { return Ino{stat.st_ino}; }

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
  // The two functions are slow, and are called only where the answer matters.
  // Whether the caller is in a supplementary group. If unset, the caller is in none.
  std::function<bool(gid_t)> in_other_group;
  // See HasCapability. If unset, user 0 has every capability and other users have none.
  std::function<bool(int, std::optional<uid_t>)> has_capability;

  // With an `owner`, it is enough to have the capability over that user's files, as the root of a
  // container does.
  bool HasCapability(int capability, std::optional<uid_t> owner = std::nullopt) const {
    return has_capability ? has_capability(capability, owner) : uid == 0;
  }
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
