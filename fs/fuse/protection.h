// What an immutable or append-only file refuses of those who open and write it. The kernel does not
// know the flags of a file on FUSE, so the daemon makes the checks that the kernel makes for ext4.
// Names and Attributes make the others. All refusals are EPERM. Thread-safe.
//
// As on ext4, a descriptor that was opened without O_APPEND before the file became append-only can
// still write anywhere. Unlike there, the kernel lets a program take O_APPEND off a descriptor or
// map the file, so it is the writes that follow which are refused.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "fs/fuse/mount_context.h"

namespace alphafs {

// For an open for writing, with the flags of open(2).
absl::Status CheckMayOpen(const Stat& stat, int open_flags);

// `current_flags` are the descriptor's as they are now. `offset` is that of the write, if known.
absl::Status CheckMayWrite(MountContext& mount, const StoredHandle& handle, int current_flags,
                           std::optional<uint64_t> offset);

// `mode` is that of fallocate(2).
absl::Status CheckMayAllocate(MountContext& mount, const StoredHandle& handle, int mode);

// The start of a write-back, as far as it lies in what the file's flags protect.
struct ProtectedPart {
  size_t bytes = 0;      // They must not be written.
  bool changed = false;  // They differ from those of the file.
};
absl::StatusOr<ProtectedPart> ProtectedPartOf(MountContext& mount, OpenFile& file, uint64_t offset,
                                              absl::string_view bytes);

}  // namespace alphafs
