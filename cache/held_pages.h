// Gives space that has been freed to held pages: the dirty pages that a full volume had no space
// for. Any thread may call these functions.
#pragma once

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

}  // namespace alphafs
