// Moves the live pages out of a segment. The Cleaner owns it and calls it under its lock. Not
// thread-safe.
#pragma once

#include <vector>

#include "absl/status/status.h"
#include "ftl/device/buffer.h"
#include "ftl/device/partial_read.h"
#include "ftl/log/journal.h"
#include "ftl/log/page_reader.h"
#include "ftl/recovery/checkpointer.h"

namespace alphafs {

class Evacuator {
 public:
  Evacuator(const LogContext& context, Journal& journal, PageReader& reader,
            Checkpointer& checkpointer)
      : context_(context), journal_(journal), reader_(reader), checkpointer_(checkpointer) {}

  // Returns whether the victim is emptied, and otherwise sets it aside.
  //
  // A page that fails its checksum is moved as it is, and so stays damaged. A page that cannot be
  // read stays, since the fault may pass. The other pages then stay too, as moving them would free
  // nothing.
  absl::StatusOr<bool> Evacuate(const Victim& victim);

 private:
  const Geometry& geometry() const { return context_.superblock.geometry; }
  uint32_t LiveBytes() const { return journal_.LiveBytes(victim_.segment); }
  // Whether a segment is too large to be held in memory. Its live pages are then read twice.
  bool ReadsInParts() const { return geometry().segment_size > context_.memory.victim_bytes; }

  absl::Status MoveAll();
  // Reads the victim, and returns the pages that its bundles list, live or not.
  std::vector<Record> ReadPagesInHeaders();
  // The pages that the map has in the victim. This searches the whole map.
  absl::StatusOr<std::vector<Record>> PagesInMap();
  // Those of `pages` that are live, in file order.
  absl::StatusOr<std::vector<Record>> SelectLive(std::vector<Record> pages);
  absl::Status Move(absl::Span<Record> live);
  // `bytes` is the sum of the pages' stored bytes.
  absl::Status MoveBatch(absl::Span<Record> pages, size_t bytes);
  // Puts the stored bytes of `pages` at `out`, one after the other.
  absl::Status Gather(absl::Span<const Record> pages, char* out) const;

  const LogContext context_;
  Journal& journal_;
  PageReader& reader_;
  Checkpointer& checkpointer_;

  // Of the evacuation under way.
  Victim victim_;
  // The whole segment unless ReadsInParts, with zeros for the blocks in `unreadable_`.
  Buffer contents_;
  std::vector<UnreadableBlock> unreadable_;
};

}  // namespace alphafs
