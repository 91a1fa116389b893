// The two systemd units of an adoption, in /etc/systemd/system. A service finishes any pending move
// early in each boot, and a mount unit then mounts the volume. The boot only wants them, so it goes
// on if they fail, but systemd holds back each service that it knows to need the directory.
//
// Only the holder of the Registry may call these.
#pragma once

#include "absl/status/status.h"
#include "fs/adopt/record.h"

namespace alphafs::adopt {

bool SystemdIsRunning();

// Fails if the units could not be written, or could not work.
absl::Status CheckUnitsArePossible(const Record& record);

// These are durable, and can be repeated. A running systemd knows of them only after ReloadUnits.
absl::Status InstallUnits(const Record& record);
absl::Status RemoveUnits(const Record& record);
absl::Status ReloadUnits();
bool MountUnitIsEnabled(const Record& record);

// Has systemd mount the volume, so that the daemon outlives the session of whoever asks.
absl::Status StartMountUnit(const Record& record);

}  // namespace alphafs::adopt
