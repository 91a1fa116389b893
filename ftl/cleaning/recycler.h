// Makes emptied segments free again, and *discards* free segments: it tells the host that their
// bytes are no longer needed. The Cleaner owns it and calls it under its lock. Not thread-safe.
#pragma once

#include <atomic>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/device/device.h"
#include "ftl/log/journal.h"

namespace alphafs {

class Recycler {
 public:
  // `discard` says whether to discard. The recycler turns it off if the device refuses.
  Recycler(Journal& journal, Device& device, const Geometry& geometry, std::atomic<bool>& discard)
      : journal_(journal), device_(device), geometry_(geometry), discard_(discard) {}

  bool discards() const { return discard_; }

  // Frees the emptied segments that are safe to overwrite, and returns whether there were any.
  bool FreeReusable();
  // Discards some of the segments that became free without a discard, and returns whether there
  // were any.
  bool DiscardSomeFree();
  // The same for those within `range`, in runs of at least `min_bytes`, even without `discard`.
  // Takes the part that it has dealt with off `range`, and returns the bytes that it discarded.
  absl::StatusOr<uint64_t> TrimSome(Extent& range, uint64_t min_bytes);

 private:
  Extent ExtentOf(absl::Span<const SegmentId> neighbours) const;
  void DiscardAndReturn(absl::Span<const SegmentId> withdrawn);
  // Returns whether it discarded them.
  bool Discard(absl::Span<const SegmentId> neighbours);

  Journal& journal_;
  Device& device_;
  const Geometry geometry_;
  std::atomic<bool>& discard_;
};

}  // namespace alphafs
