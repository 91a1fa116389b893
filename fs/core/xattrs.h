// The stored extended attributes of one inode. The caller holds the namespace lock.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "fs/core/update.h"

namespace alphafs {

inline constexpr absl::string_view kCapabilityName = "security.capability";
inline constexpr uint64_t kMaxXattrValueSize = 64 * kKiB;
inline constexpr uint64_t kMaxXattrWeight = 128 * kKiB;

absl::StatusOr<std::optional<std::string>> LoadXattr(Ftl& ftl, Ino ino, const Inode& inode,
                                                     absl::string_view name);

// Replaces the value `old` with `value`; either may be none. ENOSPC if the inode has too many.
absl::Status ReplaceXattr(Update& update, Ino ino, absl::string_view name,
                          const std::optional<std::string>& old,
                          std::optional<absl::string_view> value);

}  // namespace alphafs
