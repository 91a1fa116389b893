// The commands that watch and change a live mount.
#pragma once

#include "fs/cli/command.h"

namespace alphafs {

Command StatsCommand();
Command TopCommand();
Command SetCommand();

}  // namespace alphafs
