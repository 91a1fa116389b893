// Rebuilds a map that has lost both copies of some block, from all that is not in doubt (see
// DamagedMap). A page whose place or saved patches are in doubt gets a lost entry, and reads as
// EIO.
//
// The new map stands at the same checkpoint as the old, so the log can be replayed onto it. Its
// files' records are right. Its other accounts and its namespace are not, so it is marked with the
// key kLossKey, and does not mount for writing until a repair has removed that.
//
// It also has *notes*, whose keys are kLossKey and then that of something which was lost:
//
//   a directory entry    The name was dropped, though it may just as well have been deleted.
//   kFileKey, inode      The size is unknown. If this is a regular file, it now ends with its
//   pages. kChunkKey, inode     The file has lost more pages than could be located.
#pragma once

#include "absl/status/statusor.h"
#include "ftl/check/inspection.h"
#include "ftl/device/device.h"

namespace alphafs {

// The letters of the filesystem's keys that the salvage has to tell from the others.
struct NamespaceLetters {
  char inode = 0;  // The inode's number follows.
  char entry = 0;
};

// One switch of the root replaces the map, so a crash leaves the old one or the new one.
absl::Status SalvageMap(Device& device, NamespaceLetters letters, const CheckProgress& progress);

// Whether the map has been salvaged, and the repair has yet to be finished.
absl::StatusOr<bool> HasLossNotes(Ftl& ftl);

// Removes the notes and the mark. Like a repair of the accounts this logs nothing, and takes
// effect, all at once, by closing the volume.
absl::Status RemoveLossNotes(Ftl& ftl);

}  // namespace alphafs
