#include "fs/core/xattrs.h"

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::StatusOr<std::optional<std::string>> LoadXattr(Ftl& ftl, Ino ino, const Inode& inode,
                                                     absl::string_view name) {
  if (inode.xattr_bytes == 0) return std::nullopt;
  return ftl.Get(absl::StrCat(KeyOf(kXattrKey, ino), name));
}

absl::Status ReplaceXattr(Update& update, Ino ino, absl::string_view name,
                          const std::optional<std::string>& old,
                          std::optional<absl::string_view> value) {
  ASSIGN_OR_RETURN(Inode * inode, update.Edit(ino));
  const std::string key = absl::StrCat(KeyOf(kXattrKey, ino), name);
  if (old) inode->xattr_bytes -= XattrWeight(name.size(), old->size());
  if (value) {
    inode->xattr_bytes += XattrWeight(name.size(), value->size());
    if (inode->xattr_bytes > kMaxXattrWeight) return Error(ENOSPC);
    update.keys().Put(key, *value);
  } else if (old) {
    update.keys().Delete(key);
  }
  return absl::OkStatus();
}

}  // namespace alphafs
