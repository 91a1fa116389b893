// The subcommands of the program. Each lives in a file of its own and describes its arguments as
// data, so that only command_line.cc has to compile the parser, CLI11.
#pragma once

#include <functional>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"

namespace alphafs {

struct Argument {
  // "--size", "-f,--foreground", or a name in capitals such as "VOLUME" for a positional one.
  std::string names;
  // Where the value goes: a bool for a flag, and a vector for an argument that may be repeated. The
  // variable stays untouched unless the argument is given, and has to live as long as Command::run.
  std::variant<bool*, std::string*, std::vector<std::string>*> target;
  std::string help;
  std::string value_name;  // Shown after an option in --help: "SIZE".
  bool required = false;
};

// The exit codes of every command but `check`, which has those of fsck(8).
inline constexpr int kExitOk = 0;
inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;

inline constexpr char kVolumeHelp[] = "A block device, image file or directory, or LABEL= or UUID=";

struct Command {
  std::string name;
  std::string summary;
  std::string example;
  std::vector<Argument> arguments;
  std::function<int()> run;  // Returns the exit code.
  int usage_exit_code = kExitUsage;
};

// Prints an error as one line and returns `exit_code`; returns kExitOk for an OK status.
int Finish(const absl::Status& status, int exit_code = kExitFailure);

// These write to standard output, and fail if anything printed so far has been lost.
absl::Status Print(absl::string_view text);
absl::Status FlushOutput();

Command AdoptCommand();
Command ReleaseCommand();
Command FormatCommand();
Command MountCommand();
Command UmountCommand();
Command StatsCommand();
Command TopCommand();
Command SetCommand();
Command InfoCommand();
Command CheckCommand();
Command ResizeCommand();
Command LabelCommand();
Command BackupCommand();
Command UpgradeCommand();
Command ProbeCommand();
Command SimCommand();
Command AdviseCommand();

// Every command, in the order that --help lists them.
std::vector<Command> AllCommands();

// Parses the command line, runs the command it names and returns the exit code.
int RunCommandLine(int argc, const char* const* argv);

}  // namespace alphafs
