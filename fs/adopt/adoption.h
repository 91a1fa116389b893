// Moves a directory of the host into a volume that is mounted in its place, and back.
//
// Each function takes the lock of the Registry, and goes on from wherever the directory's record
// says that an earlier call has stopped. A move that fails is taken back. They start threads and
// other programs, and change the working directory. The caller has to ignore SIGIO.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "fs/adopt/reporter.h"

namespace alphafs::adopt {

struct AdoptRequest {
  std::string directory;
  // What is absent or empty is as in an earlier call for the directory, or else chosen.
  std::optional<uint64_t> size;
  std::string volume;
  std::string options;
  bool boot = true;        // Sets up the mount for every boot.
  bool next_boot = false;  // Leaves the move itself to the next boot.
};

// For a directory that is adopted already, applies the request and mounts the volume if need be.
absl::Status Adopt(const AdoptRequest& request, Reporter& reporter);

struct ReleaseRequest {
  std::string directory;
  bool next_boot = false;
  bool abandon = false;  // Leaves the volume as it is, and the directory empty.
};

absl::Status Release(const ReleaseRequest& request, Reporter& reporter);

// Finishes any move that was interrupted or left to this boot, and mounts nothing.
absl::Status Resume(const std::string& directory, Reporter& reporter);

}  // namespace alphafs::adopt
