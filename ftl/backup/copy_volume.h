// Copies what is in use of a format 2 volume to another device, each byte to the same place.
#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "ftl/device/device.h"

namespace alphafs {

struct CopyHooks {
  // The copy will not read again the segment that starts here. The map's segments go together.
  absl::FunctionRef<void(uint64_t offset)> done_with;
  absl::FunctionRef<void(uint64_t done_bytes, uint64_t total_bytes)> progress;
};

// `source` must not change, and is only read. `target` has to be as large, and to hold no volume.
// It holds one only once all else is durable. A log that awaits replay is copied as it is.
absl::Status CopyVolume(Device& source, Device& target, const CopyHooks& hooks);

}  // namespace alphafs
