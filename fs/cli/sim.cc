#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <memory>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "cache/sim/report/sections.h"
#include "fs/cli/command.h"
#include "fs/cli/sim_arguments.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"

namespace alphafs {
namespace {

absl::Status DumpTrace(const Study& study) {
  constexpr size_t kBatchEvents = 16 * 1024;
  TraceTarget target;
  if (study.workloads[0].tailored()) {
    Study adjusted = study;
    // Repeaters depend only on the cache's size, so the default α must not rule out a small cache.
    if (study.workloads[0].generator->kind == GeneratorSpec::Kind::kRepeaters) {
      adjusted.alphas = {1};
    }
    ASSIGN_OR_RETURN(const auto caches, CachesOf(adjusted, study.page_size()));
    target = {study.policies[0], caches[0]};
  }
  ASSIGN_OR_RETURN(const auto trace, OpenWorkload(study, 0, target));
  std::string text = absl::StrCat("# alphafs trace page_size=", trace->info().page_size, "\n");
  std::vector<TraceEvent> batch;
  do {
    batch.clear();
    RETURN_IF_ERROR(trace->Read(kBatchEvents, batch));
    for (const TraceEvent& event : batch) AppendNativeLine(event, text);
    RETURN_IF_ERROR(Print(text));
    text.clear();
  } while (!batch.empty());
  const uint64_t dropped = trace->info().dropped;
  return dropped == 0 ? absl::OkStatus() : Print(absl::StrCat("# dropped ", dropped, "\n"));
}

absl::StatusOr<Report> RunStudy(Study study, const SimArguments& arguments) {
  const StudyProgress progress(study);
  Report report;
  if (!study.shares.empty()) {
    ASSIGN_OR_RETURN(const auto caches, SimulateSharing(study));
    for (const SharedCache& cache : caches) {
      report.push_back(SharingSection(study, cache, arguments.per_tenant));
    }
    return report;
  }
  for (size_t i = 0; i < study.workloads.size(); ++i) {
    const std::string& name = study.workloads[i].name;
    if (arguments.green) {
      ASSIGN_OR_RETURN(const auto caches, SimulateGreen(study, i));
      for (const GreenCache& cache : caches) report.push_back(GreenSection(name, cache));
    } else {
      ASSIGN_OR_RETURN(const Simulation simulation, SimulateWorkload(study, i));
      report.push_back(PagingSection(name, simulation));
    }
  }
  return report;
}

absl::Status CheckReportSparesTraces(const SimArguments& arguments) {
  struct stat report = {};
  if (stat(arguments.report.c_str(), &report) != 0) return absl::OkStatus();
  for (const std::string& path : arguments.traces) {
    struct stat trace = {};
    const bool found =
        (path == "-" ? fstat(STDIN_FILENO, &trace) : stat(path.c_str(), &trace)) == 0;
    if (found && trace.st_dev == report.st_dev && trace.st_ino == report.st_ino) {
      return Error(EINVAL, absl::StrCat("--report would overwrite the trace ", Quote(path)),
                   "choose another file");
    }
  }
  return absl::OkStatus();
}

absl::Status SaveReport(const std::string& path, absl::string_view text) {
  const std::string action = "cannot write " + Quote(path);
  ASSIGN_OR_RETURN(const UniqueFd file, SafeOpen(path, action, O_WRONLY | O_CREAT, 0666));
  // EINVAL comes from a pipe or a device, which has nothing to empty or to flush.
  if (ftruncate(file.get(), 0) != 0 && errno != EINVAL) return SystemError(action);
  while (!text.empty()) {
    const ssize_t written = TEMP_FAILURE_RETRY(write(file.get(), text.data(), text.size()));
    if (written < 0) return SystemError(action);
    text.remove_prefix(written);
  }
  return fsync(file.get()) == 0 || errno == EINVAL ? absl::OkStatus() : SystemError(action);
}

absl::Status RunSim(const Study& study, const SimArguments& arguments) {
  // A misspelt name should not show only after the traces before it have been simulated.
  for (const std::string& path : arguments.traces) {
    if (path != "-" && access(path.c_str(), R_OK) != 0) return OpenTrace(path).status();
  }
  if (arguments.dump) return DumpTrace(study);
  ASSIGN_OR_RETURN(const Report report, RunStudy(study, arguments));
  // Printing comes second, since a reader such as `head` may end the process.
  absl::Status saved = arguments.report.empty() ? absl::OkStatus()
                                                : SaveReport(arguments.report, FormatHtml(report));
  RETURN_IF_ERROR(PrintReport(report, arguments));
  return saved;
}

}  // namespace

Command SimCommand() {
  const auto arguments = std::make_shared<SimArguments>();
  Command command = {
      .name = "sim",
      .summary = "Replay traces under policies, cache sizes and ways to share, beside the optimum",
      .example = "alphafs sim db.trace --policy lru,optmark,min --pages 64M,256M --report db.html",
      .arguments = {
          {"TRACE", &arguments->traces, "A trace: plain, gzip or zstd; - is standard input"},
          {"--generate", &arguments->generators,
           "A synthetic trace: uniform, zipf, loop, scan, adversary, random-adversary or "
           "repeaters, as in zipf:pages=50000,requests=1000000,skew=0.8,writes=0.3",
           "SPEC"},
          {"--policy", &arguments->policies,
           absl::StrCat("Any of ", absl::StrJoin(PolicyNames(), ", "),
                        ", min (default: all but min)"),
           "LIST"},
          {"--pages", &arguments->pages,
           "Cache sizes: in pages, or in bytes if they have a unit (default: 16M,64M,256M,1G; "
           "256M with --share or --green)",
           "LIST"},
          {"--alpha", &arguments->alphas, "Pages per eviction (default: 256)", "LIST"},
          {"--history", &arguments->history,
           "Pages remembered, in cache sizes, or unbounded (default: 8)", "N"},
          {"--share", &arguments->shares,
           absl::StrCat("Let the traces, or the tenants of one, share a cache: any of ",
                        absl::StrJoin(ShareModeNames(), ", ")),
           "LIST"},
          {"--per-tenant", &arguments->per_tenant, "With --share, print a row for each tenant"},
          {"--green", &arguments->green,
           "Compare RAND-GREEN with the best boxes and with fixed sizes"},
          {"--green-range", &arguments->green_range,
           absl::StrCat("The largest box over the smallest (default: ", kDefaultGreenRange, ")"),
           "N"},
          {"--miss-cost", &arguments->miss_cost,
           absl::StrCat("With --share or --green, the time of a miss in hits (default: ",
                        kDefaultMissCost, ")"),
           "N"},
          {"--report", &arguments->report, "Also write a self-contained page with charts",
           "FILE.html"},
          {"--dump", &arguments->dump, "Print the trace in the native format and simulate nothing"},
      }};
  AddCommonOptions(*arguments, command);
  command.run = [arguments] {
    const absl::StatusOr<Study> study = ParseStudy(*arguments);
    const absl::Status usage = study.ok() ? CheckReportSparesTraces(*arguments) : study.status();
    return usage.ok() ? Finish(RunSim(*study, *arguments)) : Finish(usage, kExitUsage);
  };
  return command;
}

}  // namespace alphafs
