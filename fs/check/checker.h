// Checks and repairs a volume that no other process is using. docs/repair.md lists the checks.
//
// A log that awaits replay and a deleted file that awaits removal are no problems. An error means
// that the check could not be finished.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "ftl/check/inspection.h"
#include "ftl/options.h"

namespace alphafs {

struct CheckOptions {
  // Also reads every page. A volume that has lost changes or a part of its map is scrubbed
  // regardless.
  bool scrub = false;
  CheckProgress progress;
};

struct DamagedFile {
  Ino ino{};
  std::string path;           // From the volume's root; empty if the file has no name.
  uint64_t pages = 0;         // How many are unreadable.
  uint64_t first_offset = 0;  // Of the first unreadable page, in bytes.
};

struct CheckReport {
  bool clean() const { return problems.count == 0 && damaged_files.empty(); }
  // One line for each problem and damaged file; empty if clean.
  std::string ToString() const;

  Problems problems;  // Those that the volume still has.
  Problems repaired;
  std::vector<DamagedFile> damaged_files;

  bool was_closed = true;
  bool scrubbed = false;
  uint64_t inodes = 0;
  uint64_t pages = 0;
  uint64_t used_bytes = 0;
  uint64_t capacity_bytes = 0;
};

// Writes nothing. The background threads of `ftl` may be running, but no change may be under way.
absl::StatusOr<CheckReport> CheckFilesystem(Ftl& ftl, const CheckOptions& options = {});

// Writes nothing. Also reports a lost superblock, a damaged log, damaged copies of the map, and a
// map that is from another moment than the data. If a part of the map is lost, it rehearses the
// repair in memory, and the damaged files are those that the repair would leave.
absl::StatusOr<CheckReport> CheckVolume(const Storage& storage, const CheckOptions& options = {});

// Writes nothing unless there are problems. If it is cut off, running it again finishes the job.
absl::StatusOr<CheckReport> RepairVolume(const Storage& storage, const CheckOptions& options = {});

}  // namespace alphafs
