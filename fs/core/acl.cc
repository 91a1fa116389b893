#include "fs/core/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>

#include "ftl/base/status.h"
#include "ftl/format/coding.h"

namespace alphafs {

absl::StatusOr<Acl> Acl::Decode(absl::string_view bytes) {
  Acl acl;
  Decoder in(bytes);
  in.Require(bytes.empty() || in.Fixed32() == POSIX_ACL_XATTR_VERSION);
  while (!in.empty()) {
    const uint32_t head = in.Fixed32();
    acl.entries_.push_back(
        {static_cast<uint16_t>(head), static_cast<uint16_t>(head >> 16), in.Fixed32()});
  }
  // Each third of the permission bits has to stand for exactly one entry.
  for (const int shift : {0, 3, 6}) {
    const auto shows_there = [&](const Entry& entry) { return acl.ShiftOf(entry) == shift; };
    in.Require(acl.empty() || std::ranges::count_if(acl.entries_, shows_there) == 1);
  }
  if (!in.ok()) return Error(EINVAL);
  return acl;
}

std::string Acl::Encode() const {
  std::string bytes;
  Encoder out(bytes);
  out.Fixed32(POSIX_ACL_XATTR_VERSION);
  for (const Entry& entry : entries_) {
    out.Fixed32(entry.tag | uint32_t{entry.permissions} << 16);
    out.Fixed32(entry.id);
  }
  return bytes;
}

int Acl::ShiftOf(const Entry& entry) const {
  if (entry.tag == ACL_USER_OBJ) return 6;
  if (entry.tag == (extended() ? ACL_MASK : ACL_GROUP_OBJ)) return 3;
  return entry.tag == ACL_OTHER ? 0 : -1;
}

mode_t Acl::Permissions() const {
  mode_t mode = 0;
  for (const Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) mode |= (entry.permissions & 07) << shift;
  }
  return mode;
}

void Acl::SetPermissions(mode_t mode) {
  for (Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) entry.permissions = mode >> shift & 07;
  }
}

}  // namespace alphafs
