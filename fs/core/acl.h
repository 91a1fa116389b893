// A POSIX ACL, in the form that the kernel passes as an extended attribute. A plain value.
//
// The kernel enforces ACLs, but leaves it to the filesystem to keep them and the mode in step.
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
  // EINVAL if `bytes` are malformed.
  static absl::StatusOr<Acl> Decode(absl::string_view bytes);
  std::string Encode() const;

  bool empty() const { return entries_.empty(); }
  // Whether the ACL says more than the permission bits can.
  bool extended() const { return entries_.size() > 3; }

  // The nine permission bits that stand for the ACL in a mode.
  mode_t Permissions() const;
  void SetPermissions(mode_t mode);

 private:
  struct Entry {
    uint16_t tag = 0;
    uint16_t permissions = 0;
    uint32_t id = 0;
  };

  // The bit at which the entry's permissions start in a mode, or -1 if a mode does not show them.
  int ShiftOf(const Entry& entry) const;

  std::vector<Entry> entries_;
};

}  // namespace alphafs
