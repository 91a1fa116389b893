// The options that the kernel keeps too, as the MS_ flags of mount(2).
//
// mount(8) builds a remount's options from the mount table, so an option that only the daemon knew
// of would be lost at the next one.
#pragma once

#include <cstdint>

#include "absl/status/status.h"
#include "fs/control/mount_table.h"
#include "fs/control/options.h"

namespace alphafs {

// `flags`, with the flags for access times set as in `options`.
uint64_t WithAtimeFlags(uint64_t flags, const MountOptions& options);
uint64_t WithFlag(uint64_t flags, uint64_t flag, bool on);
AtimeMode AtimeModeOf(uint64_t flags);

// Replaces all flags of `mount` and, unless MS_BIND is among them, those of its filesystem. Fails
// with EPERM for anyone but root.
absl::Status SetKernelFlags(const MountEntry& mount, uint64_t flags);

}  // namespace alphafs
