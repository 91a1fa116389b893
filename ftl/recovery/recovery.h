// Opens a volume: finds its map, and replays the bundles that follow the map's checkpoint.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/device/counting_device.h"
#include "ftl/device/health.h"
#include "ftl/format/checkpoint.h"
#include "ftl/map/database.h"
#include "ftl/map/key_store.h"
#include "ftl/options.h"
#include "ftl/state/state.h"
#include "ftl/store/map_store.h"

namespace alphafs {

// A volume as recovery leaves it.
struct Recovered {
  std::unique_ptr<CountingDevice> device;  // For the log. The store counts its own requests.
  Superblock superblock;
  Checkpoint checkpoint;            // The one that replay started from.
  std::unique_ptr<Health> health;   // The database reports to it.
  std::unique_ptr<MapStore> store;  // Null for format 1, which has no budget either.
  std::optional<MapBudget> budget;
  std::unique_ptr<Database> database;
  std::unique_ptr<KeyStore> keys;
  std::unique_ptr<State> state;
  uint64_t replayed_bundles = 0;
  uint64_t lifetime_bytes = 0;  // See FtlStats.
  std::string salvaged;         // See FtlStats.
};

// If it refuses the volume, it has written nothing. Before a bundle may be written, the caller has
// to make a checkpoint, which starts a new epoch.
absl::StatusOr<Recovered> Recover(const Storage& storage, const OpenOptions& options);

// The superblock, if the device is as large as it says and this release may use the volume so.
enum class Intent : bool { kRead, kWrite };
absl::StatusOr<Superblock> ReadUsableSuperblock(Device& device, Intent intent);

}  // namespace alphafs
