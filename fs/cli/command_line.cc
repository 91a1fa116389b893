#include <fcntl.h>
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <csignal>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "fs/cli/command.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr char kVersionLine[] = "alphafs " ALPHAFS_VERSION;

// Opens /dev/null on any standard descriptor that is closed. Otherwise a volume's file could get
// that number, and messages would be printed into it. Also makes exceeding the file size limit an
// error instead of a signal.
void PrepareProcess() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", O_RDWR);
  }
  std::signal(SIGXFSZ, SIG_IGN);
}

// To a command, an empty value means that the argument was not given. `--data "$UNSET"` must not
// pass for that.
std::string RefuseEmpty(const std::string& value) {
  return value.empty() ? "the value is empty" : "";
}

void AddArgument(CLI::App& app, const Argument& argument) {
  CLI::Option* option = nullptr;
  if (bool* const* flag = std::get_if<bool*>(&argument.target)) {
    option = app.add_flag(argument.names, **flag, argument.help);
  } else if (std::string* const* value = std::get_if<std::string*>(&argument.target)) {
    option = app.add_option(argument.names, **value, argument.help)->check(RefuseEmpty);
  } else {
    option = app.add_option(argument.names, *std::get<2>(argument.target), argument.help);
    option->allow_extra_args(option->get_positional());
  }
  option->type_name(argument.value_name)->required(argument.required);
}

}  // namespace

int RunCommandLine(int argc, const char* const* argv) {
  PrepareProcess();
  CLI::App app("A filesystem for storage that punishes small scattered writes.", "alphafs");
  app.set_version_flag("--version", kVersionLine);
  app.require_subcommand(1);
  app.footer("'alphafs COMMAND --help' describes a command and gives an example.");

  const std::vector<Command> commands = AllCommands();
  const Command* chosen = nullptr;
  for (const Command& command : commands) {
    CLI::App& subcommand = *app.add_subcommand(command.name, command.summary);
    subcommand.set_version_flag("--version", kVersionLine);
    subcommand.footer(absl::StrCat("Example:\n  ", command.example));
    for (const Argument& argument : command.arguments) AddArgument(subcommand, argument);
    if (argc > 1 && command.name == argv[1]) chosen = &command;
  }

  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    if (chosen != nullptr) {
      const std::string cause = absl::Utf8SafeCHexEscape(error.what());
      return Finish(Error(EINVAL, cause, absl::StrCat("see 'alphafs ", chosen->name, " --help'")),
                    chosen->usage_exit_code);
    }
  }
  if (chosen != nullptr) return chosen->run();
  const std::string cause = argc > 1 ? Quote(argv[1]) + " is not a command" : "no command given";
  return Finish(Error(EINVAL, cause, "see 'alphafs --help'"), kExitUsage);
}

}  // namespace alphafs
