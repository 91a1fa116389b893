// Fills frames from the translation layer, in the calling thread. This is the path of a read miss.
//
// Each function releases the table's lock while it waits or reads, so the frames must be pinned.
// They must belong to one file and be in ascending order.
#pragma once

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "cache/frame_table.h"
#include "ftl/ftl.h"

namespace alphafs {

// Makes all of `frames` valid: reads those without content, and waits for those that another thread
// is loading. If that thread fails, this one tries again.
absl::Status LoadFrames(FrameTable& table, Ftl& ftl, absl::Span<Frame* const> frames,
                        MutexLock& lock) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);

// Reads `frames`, which the caller has marked as loading. A frame whose page cannot be read is left
// without content, and the first such error is returned.
absl::Status FetchFrames(FrameTable& table, Ftl& ftl, absl::Span<Frame* const> frames,
                         MutexLock& lock) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);

// Gives the frames without content their entries in the page map, and reads no data. That is all
// that a write needs in order to replace whole pages. The pages must be consecutive, and no other
// request may be using the file.
absl::Status LoadMapEntries(FrameTable& table, Ftl& ftl, absl::Span<Frame* const> frames,
                            MutexLock& lock) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);

}  // namespace alphafs
