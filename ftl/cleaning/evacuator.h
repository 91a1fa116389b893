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
  absl::string_view StoredBytes(const PageEntry& entry) const;

  absl::Status MoveAll();
  // The pages that the victim's bundles list, live or not.
  std::vector<Record> PagesInHeaders() const;
  // The pages that the map has in the victim. This searches the whole map.
  absl::StatusOr<std::vector<Record>> PagesInMap();
  // Those of `pages` that are live, in file order.
  absl::StatusOr<std::vector<Record>> SelectLive(std::vector<Record> pages);
  absl::Status Move(absl::Span<Record> live);
  // `bytes` is the sum of the pages' stored bytes.
  absl::Status MoveBatch(absl::Span<Record> pages, size_t bytes);

  const LogContext context_;
  Journal& journal_;
  PageReader& reader_;
  Checkpointer& checkpointer_;

  // Of the evacuation under way.
  Victim victim_;
  Buffer contents_;  // The whole segment, with zeros for the blocks in `unreadable_`.
  std::vector<UnreadableBlock> unreadable_;
};

}  // namespace alphafs
