#include <memory>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "fs/adopt/adoption.h"
#include "fs/adopt/plan.h"
#include "fs/adopt/registry.h"
#include "fs/cli/command.h"
#include "fs/cli/size_argument.h"
#include "fs/cli/terminal_reporter.h"

namespace alphafs {
namespace {

struct AdoptArguments {
  std::string directory;
  std::string size;
  std::string volume;
  std::vector<std::string> options;
  bool no_boot = false;
  bool next_boot = false;
  bool list = false;
  bool resume = false;
};

absl::StatusOr<adopt::AdoptRequest> ToAdoptRequest(const AdoptArguments& arguments) {
  const auto usage = [](const char* cause) {
    return Error(EINVAL, cause, "see 'alphafs adopt --help'");
  };
  const bool has_settings = !arguments.size.empty() || !arguments.volume.empty() ||
                            !arguments.options.empty() || arguments.no_boot || arguments.next_boot;
  if (arguments.list && (has_settings || arguments.resume || !arguments.directory.empty())) {
    return usage("--list goes alone");
  }
  if (!arguments.list && arguments.directory.empty()) return usage("DIRECTORY is required");
  if (arguments.resume && has_settings) return usage("--resume takes only the directory");
  if (arguments.no_boot && arguments.next_boot) {
    return usage("choose one of --no-boot and --next-boot");
  }
  adopt::AdoptRequest request{.directory = arguments.directory,
                              .volume = arguments.volume,
                              .options = absl::StrJoin(arguments.options, ","),
                              .boot = !arguments.no_boot,
                              .next_boot = arguments.next_boot};
  ASSIGN_OR_RETURN(request.size, ParseSizeArgument(arguments.size));
  if (request.size == 0) return usage("--size cannot be 0");
  RETURN_IF_ERROR(adopt::CheckUserOptions(request.options));
  return request;
}

absl::Status ListAdoptions() {
  ASSIGN_OR_RETURN(const std::vector<adopt::Record> records, adopt::Registry::Peek());
  std::string lines;
  for (const adopt::Record& record : records) {
    absl::StrAppend(&lines, absl::StrReplaceAll(record.directory, {{"\n", "\\n"}}), "\n");
  }
  return Print(lines);
}

absl::Status AdoptOrResume(const adopt::AdoptRequest& request, bool resume) {
  TerminalReporter reporter;
  return resume ? adopt::Resume(request.directory, reporter) : adopt::Adopt(request, reporter);
}

int RunAdopt(const AdoptArguments& arguments) {
  const absl::StatusOr<adopt::AdoptRequest> request = ToAdoptRequest(arguments);
  if (!request.ok()) return Finish(request.status(), kExitUsage);
  return Finish(arguments.list ? ListAdoptions() : AdoptOrResume(*request, arguments.resume));
}

}  // namespace

Command AdoptCommand() {
  auto arguments = std::make_shared<AdoptArguments>();
  return {
      .name = "adopt",
      .summary = "Move a directory into a volume that is mounted in its place",
      .example = "alphafs adopt /var/log -o compress=zstd",
      .arguments =
          {
              {"DIRECTORY", &arguments->directory, "An ordinary directory, with all that is in it"},
              {"--size", &arguments->size, "Of the volume; by default what fits the contents twice",
               "SIZE"},
              {"--volume", &arguments->volume,
               "A new file, a directory to put one in, or a blank block device", "PATH"},
              {"-o,--options", &arguments->options, "Those of 'alphafs mount'; may be repeated",
               "LIST"},
              {"--no-boot", &arguments->no_boot, "Do not set up the mount for every boot"},
              {"--next-boot", &arguments->next_boot, "Make the move early in the next boot"},
              {"--list", &arguments->list, "Print the adopted directories, one to a line"},
              {"--resume", &arguments->resume, "Only finish a pending move, as each boot does"},
          },
      .run = [arguments] { return RunAdopt(*arguments); },
  };
}

}  // namespace alphafs
