#include "ftl/state/map_budget.h"

#include <algorithm>
#include <utility>

#include "ftl/state/patch_table.h"
#include "ftl/store/map_store.h"

namespace alphafs {

MapBudget::MapBudget(const Geometry& geometry, uint64_t capacity, const MapLoad& saved)
    : geometry_(geometry),
      cost_(geometry),
      capacity_(capacity),
      saved_bytes_(saved.live + saved.patched),
      // The programs of the last mount will most likely patch pages again.
      peak_{.patched = PatchedBytesLimit(geometry)} {}

uint64_t MapBudget::CapacityFor(const Geometry& geometry, uint64_t live_bytes,
                                uint64_t patched_bytes) {
  const MapCost cost(geometry);
  return cost.overhead() + live_bytes * MapCost::kSpacePerTableByte / 2 +
         cost.min_room_for_changes() * 3 / 2 + 3 * patched_bytes;
}

uint64_t MapBudget::Kept(const MapLoad& load) const {
  const uint64_t compacted = load.live + load.patched;
  // The first term is as large as it will be after the next checkpoints, so that making those
  // never takes room away.
  return std::max({saved_bytes_, frozen_.live + frozen_.patched, compacted}) + load.patched +
         compacted + cost_.overhead();
}

uint64_t MapBudget::Wanted(const MapLoad& load) const {
  return Kept(load) + std::max(cost_.RoomForChanges(load.live), Changes(load));
}

bool MapBudget::NeedsCheckpoint(const MapLoad& load, const MapLoad& added) const {
  const MapLoad after = load + added;
  return Changes(load) > 0 && Changes(after) > cost_.RoomForChanges(after.live) &&
         Kept(after) + Changes(after) > capacity_;
}

std::optional<uint64_t> MapBudget::NeedsCapacity(const MapLoad& load) const {
  const uint64_t wanted = Wanted(load);
  return wanted > capacity_ ? std::optional(wanted) : std::nullopt;
}

double MapBudget::ShareOfRoom(const MapLoad& load) const {
  const uint64_t room = capacity_ - std::min(capacity_, Kept(load));
  return static_cast<double>(load.changed) / std::max(room, cost_.RoomForChanges(load.live));
}

size_t MapBudget::ShareInPairs(const MapLoad& load) const {
  return PairsFor(geometry_, CapacityFor(geometry_, load.live));
}

uint64_t MapBudget::MaxPatchedBytes(const MapLoad& load, uint64_t spare_space) const {
  const uint64_t pairs = ShareInPairs(load) + spare_space / 2 / geometry_.segment_size;
  const uint64_t capacity =
      std::min<uint64_t>(pairs, MaxPairs(geometry_)) * CapacityOfPair(geometry_);
  const uint64_t others = Wanted({.live = load.live});
  // A patched page counts three times, and a little more for its entry.
  return (capacity - std::min(capacity, others)) * 3 / 10;
}

uint64_t MapBudget::SurplusSpace(const MapLoad& load) const {
  const size_t pairs = PairsFor(geometry_, capacity_);
  return (pairs - std::min(pairs, ShareInPairs(load))) * uint64_t{2} * geometry_.segment_size;
}

void MapBudget::Note(const MapLoad& load) {
  peak_ = {.live = std::max(peak_.live, load.live),
           .changed = std::max(peak_.changed, load.changed),
           .patched = std::max(peak_.patched, load.patched)};
}

void MapBudget::NoteFreeze(const MapLoad& load) {
  Note(load);
  earlier_peak_ = std::exchange(peak_, {.live = load.live, .patched = load.patched});
  frozen_ = load;
  is_frozen_ = true;
}

void MapBudget::NoteThaw() {
  saved_bytes_ = frozen_.live + frozen_.patched;
  frozen_ = {};
  is_frozen_ = false;
}

std::optional<uint64_t> MapBudget::Shrink(bool at_once) {
  if (is_frozen_) return std::nullopt;
  MapLoad load = peak_;
  if (!at_once) {
    load.live = std::max(load.live, earlier_peak_.live);
    load.patched = std::max(load.patched, earlier_peak_.patched);
  }
  const size_t pairs = PairsFor(geometry_, Wanted(load) + cost_.min_room_for_changes() / 2);
  if (pairs * CapacityOfPair(geometry_) >= capacity_) return std::nullopt;
  return capacity_ = pairs * CapacityOfPair(geometry_);
}

}  // namespace alphafs
