#include "fs/cli/command.h"

#include <cstdio>

#include "absl/strings/str_format.h"
#include "ftl/base/status.h"

namespace alphafs {

int Finish(const absl::Status& status, int exit_code) {
  if (status.ok()) return kExitOk;
  absl::FPrintF(stderr, "alphafs: %s\n", status.message());
  return exit_code;
}

absl::Status Print(absl::string_view text) {
  std::fwrite(text.data(), 1, text.size(), stdout);
  return FlushOutput();
}

absl::Status FlushOutput() {
  if (std::fflush(stdout) == 0 && std::ferror(stdout) == 0) return absl::OkStatus();
  return SystemError("cannot write to standard output");
}

std::vector<Command> AllCommands() {
  return {
      AdoptCommand(),  ReleaseCommand(), FormatCommand(), MountCommand(),   UmountCommand(),
      StatsCommand(),  TopCommand(),     SetCommand(),    InfoCommand(),    CheckCommand(),
      ResizeCommand(), LabelCommand(),   BackupCommand(), UpgradeCommand(), ProbeCommand(),
      SimCommand(),    AdviseCommand(),
  };
}

}  // namespace alphafs
