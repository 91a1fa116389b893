// `alpha=auto`: the bundle size that suits the backing store, measured once and kept in the volume.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"

namespace alphafs {

class Ftl;
struct MountOptions;

// The bundle size that an earlier mount measured. Absent if the volume has not been measured.
absl::StatusOr<std::optional<uint64_t>> StoredBundleBytes(Ftl& ftl);

// Replaces `alpha=auto` by a number, at most a quarter of the cache. A volume that cannot be
// measured, being read-only or full, gets the default. `direct` says whether its device bypasses
// the host's cache.
absl::Status ResolveAutoAlpha(Ftl& ftl, bool direct, MountOptions& options);

}  // namespace alphafs
