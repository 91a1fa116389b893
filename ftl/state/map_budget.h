// Makes sure that a checkpoint of a format 2 volume always fits into the segments that the map
// already has. The cleaner needs checkpoints, so a checkpoint cannot wait for the cleaner.
//
// At worst the map has to hold three things at once:
//
//   1. the last checkpoint, fully compacted,
//   2. the table that the next checkpoint adds, with every patched page in it,
//   3. the output of a full compaction of those two.
//
// No change is logged unless that fits afterwards, so it also holds for the checkpoint that follows
// a crash. A user's change has to leave some room for further changes too, which is the room that
// the cleaner is sure to find after a checkpoint.
//
// All figures are table bytes; see MapCost. The Journal owns the budget. Not thread-safe.
#pragma once

#include <cstdint>
#include <optional>

#include "ftl/format/map_cost.h"

namespace alphafs {

// What the state would put into the map, or what one change may add to that.
struct MapLoad {
  MapLoad operator+(const MapLoad& other) const {
    return {live + other.live, changed + other.changed, patched + other.patched};
  }
  // For a change that may store `bytes` of new keys or entries.
  static MapLoad Adding(uint64_t bytes) { return {.live = bytes, .changed = bytes}; }

  uint64_t live = 0;     // Without patched pages.
  uint64_t changed = 0;  // Since the last freeze.
  uint64_t patched = 0;
};

class MapBudget {
 public:
  // `saved` is the load of the checkpoint that the volume was opened with.
  MapBudget(const Geometry& geometry, uint64_t capacity, const MapLoad& saved);

  // The capacity that a map of `live_bytes` is charged for, which is always enough for it, and
  // the room for `patched_bytes` on top.
  static uint64_t CapacityFor(const Geometry& geometry, uint64_t live_bytes,
                              uint64_t patched_bytes = 0);

  void set_capacity(uint64_t bytes) { capacity_ = bytes; }
  // The most that one bundle of a user's pages may add. More could make the map grow and shrink by
  // turns.
  uint64_t max_added_per_bundle() const { return cost_.min_room_for_changes() / 5; }
  // The most that one of the cleaner's may change, which is sure to fit after a checkpoint.
  uint64_t max_moved_per_bundle() const {
    return cost_.min_room_for_changes() - cost_.of_lone_page();
  }

  // Whether a checkpoint would make room that `load` lacks.
  bool NeedsCheckpoint(const MapLoad& load, const MapLoad& added) const;
  // The capacity that a user's change needs, if that is more than the map has.
  std::optional<uint64_t> NeedsCapacity(const MapLoad& load) const;
  // How much of the room for changes `load` takes, from 0 to 1.
  double ShareOfRoom(const MapLoad& load) const;
  // The patched pages that fit if the map takes up to `spare_space` more than its share.
  uint64_t MaxPatchedBytes(const MapLoad& load, uint64_t spare_space) const;
  // The space that the map has beyond its share.
  uint64_t SurplusSpace(const MapLoad& load) const;

  // Each state that a crash could leave has to be noted.
  void Note(const MapLoad& load);
  void NoteFreeze(const MapLoad& load);
  void NoteThaw();

  // Lowers the capacity to what recent states have needed, and returns that if it frees a pair.
  // Unless `at_once`, those of the interval before the last checkpoint count as recent too.
  std::optional<uint64_t> Shrink(bool at_once);

 private:
  // Of the three things above, all but the changes.
  uint64_t Kept(const MapLoad& load) const;
  uint64_t Changes(const MapLoad& load) const { return frozen_.changed + load.changed; }
  uint64_t Wanted(const MapLoad& load) const;
  // The pairs that df has set aside or charged for.
  size_t ShareInPairs(const MapLoad& load) const;

  const Geometry geometry_;
  const MapCost cost_;
  uint64_t capacity_;
  uint64_t saved_bytes_;  // The last checkpoint, fully compacted.
  MapLoad frozen_;        // Of the checkpoint that is being made, or empty.
  bool is_frozen_ = false;
  MapLoad peak_;          // Since the last freeze.
  MapLoad earlier_peak_;  // Between the last two.
};

}  // namespace alphafs
