// Reads many small pieces of a device with few requests. A *run* is a sequence of pieces that lie
// close enough together to be fetched with one.
#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/device/buffer.h"
#include "ftl/device/device.h"

namespace alphafs {

struct Piece {
  Extent extent;  // Need not be aligned.
  // Optional: memory of whole blocks, no smaller than the extent, at whose start the caller wants
  // the bytes. A run that lies in memory as it does on the device is read there without a copy.
  absl::Span<char> destination;
};

struct RunLimits {
  uint64_t max_bytes = 0;
  uint64_t max_gap_bytes = 0;  // Between one piece and the next.
};

// Gets the index of a piece and its bytes, which are valid during the call only.
using PieceSink = absl::FunctionRef<void(size_t, const absl::StatusOr<absl::string_view>&)>;

// Calls `sink` once for each of `pieces`, which are sorted by offset. If a run cannot be read, its
// pieces are read one by one, so that a bad sector fails only the pieces in it.
void ReadInRuns(Device& device, BufferPool& buffers, absl::Span<const Piece> pieces,
                RunLimits limits, PieceSink sink);

}  // namespace alphafs
