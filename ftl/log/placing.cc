#include "ftl/log/placing.h"

#include "ftl/base/status.h"

namespace alphafs {

absl::Status PlaceDownTo(uint64_t keep_bytes, Journal& journal, LogWriter& writer,
                         SpaceAccount& space, absl::FunctionRef<absl::StatusOr<bool>()> make_room) {
  // Bounded by what there is now, since other threads may go on patching.
  const uint64_t at_start = journal.patched_bytes();
  for (uint64_t done = 0; done + keep_bytes < at_start;) {
    RETURN_IF_ERROR(writer.WaitForRoom());
    size_t placed_bytes = 0;
    const AppendResult result = journal.PlaceOldest(placed_bytes);
    if (!result.admitted) {
      ASSIGN_OR_RETURN(const bool made_room, make_room());
      if (!made_room) break;
      continue;
    }
    space.Settle(0, result.charged_bytes);
    RETURN_IF_ERROR(result.status);
    if (placed_bytes == 0) break;
    writer.StartWriteback();
    done += placed_bytes;
  }
  return absl::OkStatus();
}

}  // namespace alphafs
