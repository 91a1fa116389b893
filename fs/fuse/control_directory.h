// The *control* inodes: the directory MOUNTPOINT/.alphafs and its files. They never change, and are
// not on the volume. All other inodes are *stored*.
#pragma once

#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/control/control_files.h"
#include "fs/control/controller.h"
#include "fs/core/types.h"

namespace alphafs {

inline constexpr Ino kControlDirectoryIno{kControlDirectoryNumber};

inline bool IsControl(Ino ino) { return ino >= kControlDirectoryIno; }
// Whether `name` is that of the control directory, or lies in that directory.
bool IsControl(Name name);

// For operations that control inodes do not allow. These return their argument, or EPERM if
// IsControl holds for it.
absl::StatusOr<Ino> RequireStored(Ino ino);
absl::StatusOr<Name> RequireStored(Name name);

// These four require that IsControl holds for their argument.
bool ControlExists(Ino ino);
std::optional<Ino> FindControl(Name name);
Stat StatOfControl(Ino ino);
ControlFile ControlFileOf(Ino ino);

// The entries after `cookie`, as Names::List gives them.
std::vector<DirEntry> ListControlDirectory(uint64_t cookie);

}  // namespace alphafs
