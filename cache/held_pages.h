// Gives space that has been freed to held pages: the dirty pages that a full volume had no space
// for. Any thread may call these functions.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/status.h"
#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "ftl/ftl.h"

namespace alphafs {

// Reserves space for held pages and stages them, in order, until one does not fit. Returns whether
// any page was staged.
bool StageHeldPages(FrameTable& table, Ftl& ftl) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex);

// Logs the held pages that there is space for. If any page is held, this logs all other dirty pages
// too, since that can free space. Pages that stay held are no error.
absl::Status LogHeldPages(FrameTable& table, Bundler& bundler, Ftl& ftl)
    ABSL_LOCKS_EXCLUDED(table.mutex);

// Tells a flush whether it has had to leave out a held page. Make it before the flush lists its
// pages: a page can be held then and have its space by the end, or the other way round.
class HeldPageWatch {
 public:
  // Watches one file, or with no `ino` all files.
  HeldPageWatch(FrameTable& table, std::optional<Ino> ino) ABSL_LOCKS_EXCLUDED(table.mutex);

  // ENOSPC if any page has been held at some moment since the watch was made.
  absl::Status Check() const ABSL_LOCKS_EXCLUDED(table_.mutex);

 private:
  FrameTable& table_;
  const std::optional<Ino> ino_;
  bool held_at_start_ = false;
  uint64_t hold_count_at_start_ = 0;
};

}  // namespace alphafs
