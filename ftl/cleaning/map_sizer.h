// Moves pairs of segments between the log and the map of a format 2 volume. MapBudget says when.
//
// The map grows in the thread of the user's change that needs it to, never in a checkpoint. It
// shrinks in the background, or at once if the log is about to need the space.
//
// Thread-safe. Callers take turns through the sizer's lock, which is held across I/O.
#pragma once

#include <cstdint>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/cleaning/cleaner.h"
#include "ftl/log/journal.h"
#include "ftl/map/database.h"
#include "ftl/store/map_store.h"

namespace alphafs {

class MapSizer {
 public:
  MapSizer(Health& health, Journal& journal, Cleaner& cleaner, Database& database, MapStore& store)
      : health_(health), journal_(journal), cleaner_(cleaner), database_(database), store_(store) {}

  // ENOSPC, which does not fail the volume, if the log cannot spare the segments.
  absl::Status GrowTo(uint64_t capacity) ABSL_LOCKS_EXCLUDED(mutex_);
  // Gives back the pairs that the map has not needed lately; see MapBudget::Shrink.
  absl::Status Shrink(bool at_once) ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  Health& health_;
  Journal& journal_;
  Cleaner& cleaner_;
  Database& database_;
  MapStore& store_;
  Mutex mutex_;
};

}  // namespace alphafs
