#include "fs/cli/command.h"

#include <cstdio>

#include "absl/strings/str_format.h"
#include "fs/cli/live.h"
#include "fs/cli/sim.h"
#include "fs/cli/volume_commands.h"

namespace alphafs {

int Finish(const absl::Status& status, int exit_code) {
  if (status.ok()) return kExitOk;
  absl::FPrintF(stderr, "alphafs: %s\n", status.message());
  return exit_code;
}

std::vector<Command> AllCommands() {
  return {
      FormatCommand(), MountCommand(), UmountCommand(), StatsCommand(),
      TopCommand(),    SetCommand(),   InfoCommand(),   CheckCommand(),
      ResizeCommand(), ProbeCommand(), SimCommand(),    AdviseCommand(),
  };
}

}  // namespace alphafs
