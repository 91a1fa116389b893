// POSIX ACLs, in the form that the kernel passes as extended attributes. The kernel enforces them;
// keeping them and the mode in step is left to the filesystem.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace alphafs {

inline constexpr absl::string_view kAccessAclName = "system.posix_acl_access";
inline constexpr absl::string_view kDefaultAclName = "system.posix_acl_default";

class Acl {
 public:
  static absl::StatusOr<Acl> Decode(absl::string_view bytes);
  std::string Encode() const;

  bool empty() const { return entries_.empty(); }
  // Whether it says more than the permission bits can.
  bool extended() const { return entries_.size() > 3; }

  // The nine permission bits that stand for it.
  mode_t Permissions() const;
  void SetPermissions(mode_t mode);

 private:
  struct Entry {
    uint16_t tag = 0;
    uint16_t permissions = 0;
    uint32_t id = 0;
  };

  // Where in a mode the entry's permissions show, or -1.
  int ShiftOf(const Entry& entry) const;

  std::vector<Entry> entries_;
};

}  // namespace alphafs
