#include <memory>

#include "fs/adopt/adoption.h"
#include "fs/cli/command.h"
#include "fs/cli/terminal_reporter.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

absl::Status ReleaseWithReporter(const adopt::ReleaseRequest& request) {
  TerminalReporter reporter;
  return adopt::Release(request, reporter);
}

int RunRelease(const adopt::ReleaseRequest& request) {
  if (request.next_boot && request.abandon) {
    return Finish(Error(EINVAL, "choose one of --next-boot and --abandon"), kExitUsage);
  }
  return Finish(ReleaseWithReporter(request));
}

}  // namespace

Command ReleaseCommand() {
  auto request = std::make_shared<adopt::ReleaseRequest>();
  return {
      .name = "release",
      .summary = "Put an adopted directory back on the host",
      .example = "alphafs release /var/log",
      .arguments =
          {
              {"DIRECTORY", &request->directory, "One that 'alphafs adopt --list' shows", "", true},
              {"--next-boot", &request->next_boot, "Make the move early in the next boot"},
              {"--abandon", &request->abandon,
               "Copy nothing: keep the volume, and leave the directory empty"},
          },
      .run = [request] { return RunRelease(*request); },
  };
}

}  // namespace alphafs
