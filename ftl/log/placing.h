// Placing patched pages in bulk, for those who need their memory, their space or a checkpoint.
#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "ftl/log/journal.h"
#include "ftl/state/space_account.h"

namespace alphafs {

// Places the oldest patched pages until the rest take no more memory than `keep_bytes`, or cannot
// be placed. Whenever the log has no room it calls `make_room`, and stops if that returns false.
absl::Status PlaceDownTo(uint64_t keep_bytes, Journal& journal, LogWriter& writer,
                         SpaceAccount& space, absl::FunctionRef<absl::StatusOr<bool>()> make_room);

}  // namespace alphafs
