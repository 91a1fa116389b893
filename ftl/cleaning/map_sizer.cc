#include "ftl/cleaning/map_sizer.h"

#include <optional>
#include <vector>

#include "ftl/base/blocking.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::Status MapSizer::GrowTo(uint64_t capacity) {
  AboutToBlock();
  MutexLock lock(mutex_);
  while (store_.capacity() < capacity) {
    RETURN_IF_ERROR(health_.failure());
    if (store_.pairs().size() >= MaxPairs(store_.geometry())) {
      return Error(ENOSPC, "the map has as many segments as its root can list");
    }
    ASSIGN_OR_RETURN(const SegmentPair pair, cleaner_.TakePairForMap());
    // Durable before any change relies on it, so that the checkpoint after a crash has it too.
    RETURN_IF_ERROR(health_.Watch(store_.AddPair(pair)));
    journal_.NoteMapCapacity(store_.capacity(), {});
  }
  return absl::OkStatus();
}

absl::Status MapSizer::Shrink(bool at_once) {
  MutexLock lock(mutex_);
  RETURN_IF_ERROR(health_.failure());
  if (!at_once && store_.IsKeptForBackup()) return absl::OkStatus();
  const std::optional<uint64_t> capacity = journal_.LowerMapCapacity(at_once);
  if (!capacity) return absl::OkStatus();
  AboutToBlock();
  const absl::StatusOr<std::vector<SegmentPair>> released = database_.ShrinkTo(*capacity);
  RETURN_IF_ERROR(health_.Watch(released.status()));
  journal_.NoteMapCapacity(store_.capacity(), *released);
  return absl::OkStatus();
}

}  // namespace alphafs
