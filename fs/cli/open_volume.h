// How commands open a volume that another process may hold. They wait for a daemon whose mount is
// gone, however long it takes to close the volume. Any other holder is named in an error.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/format/superblock.h"
#include "ftl/volume/create.h"
#include "ftl/volume/volume.h"

namespace alphafs {

absl::StatusOr<Volume> OpenVolume(const std::string& path, OpenMode mode);

// Makes a volume with an empty root directory that belongs to the caller, and shows its progress.
absl::Status FormatVolume(const std::string& path, CreateOptions options);

// Shows that `volume`, which the user called `path`, is sound, and leaves it with no log to replay.
// Errors are those of ExplainFailure.
absl::StatusOr<Superblock> RecoverAndClose(absl::string_view verb, const std::string& path,
                                           const Volume& volume);

// Turns a failure to load a volume into "cannot `verb` 'PATH': cause". If the volume is damaged and
// the cause has no advice of its own, `remedy` follows. An OK status stays OK.
absl::Status ExplainFailure(absl::string_view verb, const std::string& path,
                            const absl::Status& cause,
                            absl::string_view remedy = "run 'alphafs check' on it");

}  // namespace alphafs
