// What the tests of faults, damage and full volumes have in common.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/log.h"
#include "tests/crash/model.h"
#include "tests/support/sim_volume.h"

namespace alphafs::test {

// Keeps the daemon's log off the screen while it lives.
class QuietLog {
 public:
  QuietLog() {
    SetLogSink([](Severity, absl::string_view) {});
  }
  ~QuietLog() { SetLogSink({}); }
};

// A small volume, closed, whose log has been round a few times and has compressed pages in it.
struct AgedVolume {
  std::unique_ptr<SimVolume> volume;
  Snapshot tree;
};
absl::StatusOr<AgedVolume> MakeAgedVolume(uint64_t full_percent,
                                          const FormatOptions& format = SimVolume::kSmallSegments);

// In the root directory.
absl::StatusOr<Ino> CreateFile(Filesystem& filesystem, absl::string_view name);
// A short write is ENOSPC.
absl::Status WriteFile(Filesystem& filesystem, Ino ino, uint64_t offset, absl::string_view bytes,
                       Claim claim = Claim::kNewData);
absl::StatusOr<std::string> ReadFile(Filesystem& filesystem, Ino ino, uint64_t offset = 0,
                                     size_t bytes = SIZE_MAX);

// What the checker finds, as an error.
absl::Status Check(Filesystem& filesystem, bool scrub = false);
// The tree of a volume that has just been mounted, unless it breaks the contract or fails Check.
absl::StatusOr<Snapshot> Examine(Filesystem& filesystem, const Model& model);

// Copies `source` to `image`, as a backup does. `between` runs before each segment.
absl::Status BackUp(Device& source, SimVolume& image, const std::function<void()>& between = [] {});

// The free segments that still hold bytes which were written to them.
size_t CountUndiscarded(Ftl& ftl, const SimDevice& device);

}  // namespace alphafs::test
