// Moves the live pages out of a segment. One thread uses it at a time.
#pragma once

#include <vector>

#include "absl/status/status.h"
#include "ftl/device/buffer.h"
#include "ftl/journal.h"

namespace alphafs {

class Evacuator {
 public:
  explicit Evacuator(Journal& journal) : journal_(journal) {}

  // Afterwards the segment is emptied, or else marked unreadable. A damaged page is moved as it is,
  // with its old checksum, and so stays damaged.
  absl::Status Evacuate(SegmentId segment, int stream);

 private:
  std::vector<Record> PagesInHeaders(SegmentId segment) const;
  absl::StatusOr<std::vector<Record>> PagesInMap(SegmentId segment);
  absl::Status MoveLive(std::vector<Record> pages, SegmentId segment, int stream);
  absl::Status MoveBundle(absl::Span<Record> pages, size_t bytes, SegmentId segment, int stream);
  bool IsEmptied(SegmentId segment);

  Journal& journal_;
  Buffer contents_;
};

}  // namespace alphafs
