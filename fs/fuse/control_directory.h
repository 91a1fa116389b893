// MOUNTPOINT/.alphafs and its files, as inodes. They are not stored, and never change.
#pragma once

#include <optional>
#include <vector>

#include "fs/control/control_files.h"
#include "fs/control/controller.h"
#include "fs/core/names.h"
#include "fs/core/types.h"

namespace alphafs {

inline constexpr Ino kControlDirectoryIno{kControlDirectoryNumber};

inline bool IsControl(Ino ino) { return ino >= kControlDirectoryIno; }
// Whether it is the directory's own name or lies within it.
bool IsControl(Name name);

// These three are for what IsControl holds for.
std::optional<Ino> FindControl(Name name);
Stat StatOfControl(Ino ino);
ControlFile ControlFileOf(Ino ino);

std::vector<DirEntry> ListControlDirectory(uint64_t cookie);

}  // namespace alphafs
