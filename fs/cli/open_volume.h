// How commands get hold of a volume. They wait for a daemon that is no longer mounted, however long
// it takes to close; of any other holder they say at once who it is.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "ftl/volume/volume.h"

namespace alphafs {

absl::StatusOr<Volume> OpenVolume(const std::string& path, OpenMode mode);

// Makes a volume with an empty root directory that belongs to the caller.
absl::Status FormatVolume(const std::string& path, const CreateOptions& options);

// Opens /dev/null on any standard descriptor that is closed, lest messages be printed into a volume
// that took its number; and turns SIGXFSZ into an error. The functions above do this themselves.
void PrepareProcess();

}  // namespace alphafs
