// Moves the live pages out of a segment. One thread uses it at a time.
#pragma once

#include <vector>

#include "absl/status/status.h"
#include "ftl/device/buffer.h"
#include "ftl/journal.h"
#include "ftl/partial_read.h"

namespace alphafs {

class Evacuator {
 public:
  explicit Evacuator(Journal& journal) : journal_(journal) {}

  // Returns whether the segment is emptied, and otherwise sets it aside. A damaged page is moved as
  // it is, with its old checksum, and so stays damaged. A page that cannot be read stays, since the
  // fault may pass, and so do the others: moving them would free nothing.
  absl::StatusOr<bool> Evacuate(SegmentId segment, int stream);

 private:
  absl::Status MoveAll();
  std::vector<Record> PagesInHeaders() const;
  absl::StatusOr<std::vector<Record>> PagesInMap();
  // Those of `pages` that the map still points to, in file order.
  absl::StatusOr<std::vector<Record>> Live(std::vector<Record> pages);
  absl::Status Move(absl::Span<Record> live);
  absl::Status MoveBundle(absl::Span<Record> pages, size_t bytes);
  absl::string_view StoredBytes(const PageEntry& entry) const;
  uint32_t LiveBytes();

  Journal& journal_;
  Buffer contents_;

  // Of the evacuation under way.
  SegmentId segment_{};
  int stream_ = 0;
  std::vector<UnreadableBlock> unreadable_;
};

}  // namespace alphafs
