// Gives space that has been freed to held pages: the dirty pages that a full volume had no space
// for. Any thread may call these functions.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"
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

// Runs `flush`, which logs the dirty pages of `ino`, or of all files if there is none. Those of
// them that are held first get what space there is. ENOSPC if the flush has had to leave any out.
absl::Status FlushWithHeldPages(FrameTable& table, Bundler& bundler, Ftl& ftl,
                                std::optional<Ino> ino, absl::FunctionRef<absl::Status()> flush)
    ABSL_LOCKS_EXCLUDED(table.mutex);

}  // namespace alphafs
