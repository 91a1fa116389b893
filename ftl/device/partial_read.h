// Reads around bad sectors.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "ftl/device/device.h"

namespace alphafs {

struct UnreadableBlock {
  uint64_t offset = 0;
  absl::Status cause;
};

// Fills `buffer`, with zeros in place of the blocks that cannot be read. Returns those, in order.
std::vector<UnreadableBlock> ReadWhatIsReadable(Device& device, uint64_t offset,
                                                absl::Span<char> buffer);

// Why the first of `blocks` that holds a byte of `extent` cannot be read; OK if there is none.
absl::Status FailureWithin(absl::Span<const UnreadableBlock> blocks, Extent extent);

}  // namespace alphafs
