// The commands that run the simulator.
#pragma once

#include "fs/cli/command.h"

namespace alphafs {

Command SimCommand();
Command AdviseCommand();

}  // namespace alphafs
