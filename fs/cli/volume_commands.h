// The commands that make, mount, grow and describe volumes.
#pragma once

#include "fs/cli/command.h"

namespace alphafs {

Command FormatCommand();
Command MountCommand();
Command UmountCommand();
Command InfoCommand();
Command CheckCommand();
Command ResizeCommand();
Command ProbeCommand();

}  // namespace alphafs
