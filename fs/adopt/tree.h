// Copies, compares and removes whole trees that a survey has accepted. Thread-safe.
#pragma once

#include "absl/status/status.h"
#include "fs/adopt/node.h"
#include "fs/adopt/reporter.h"

namespace alphafs::adopt {

// Makes the empty directory `copy` like `original`, with hard links, holes and all metadata. Flags
// that the copy's filesystem does not take are left out with a warning. Flushes nothing.
absl::Status CopyTree(const Node& original, const Node& copy, Meter meter);

// Fails with the first difference in names, contents, hard links, owners, modes, modification times
// or extended attributes. It reads the copy's data from its storage, and not from the kernel's
// cache.
absl::Status CompareTrees(const Node& original, const Node& copy, Meter meter);

// Removes all that is in `directory`, immutable files too. It never enters another mount.
absl::Status EmptyTree(const Node& directory, Meter meter);

}  // namespace alphafs::adopt
