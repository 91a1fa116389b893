// One page of a read from the log.
#pragma once

#include <optional>

#include "absl/status/status.h"
#include "ftl/base/page_id.h"
#include "ftl/format/page_entry.h"

namespace alphafs {

struct PageRead {
  PageIndex index = 0;
  char* data = nullptr;  // Room for a page, all of which the read fills.

  // The read sets these.
  std::optional<PageEntry> entry;  // None for a hole.
  absl::Status status;
  bool patched = false;  // The page came from the PatchTable, and `entry` has no address.

  bool has_stored_bytes() const { return !patched && entry && entry->stored != 0; }
};

}  // namespace alphafs
