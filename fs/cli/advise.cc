#include <memory>

#include "cache/sim/report/sections.h"
#include "fs/cli/command.h"
#include "fs/cli/sim_arguments.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

struct AdviseArguments {
  SimArguments common;
  std::string trace;
  std::string cache_size = "256M";
  std::string alpha;
};

absl::StatusOr<Report> ComputeAdvice(Study study, const AdviceRequest& request) {
  const StudyProgress progress(study);
  ASSIGN_OR_RETURN(const auto trace, OpenWorkload(study, 0));
  ASSIGN_OR_RETURN(const Advice advice, Advise(*trace, request, study.workers));
  WarnOfDrops(study.workloads[0], advice.simulation.trace);
  return Report{AdviceSection(study.workloads[0].name, advice)};
}

int RunAdvise(AdviseArguments& arguments) {
  arguments.common.traces = {arguments.trace};
  if (!arguments.alpha.empty()) arguments.common.alphas = {arguments.alpha};
  const absl::StatusOr<Study> study = ParseStudy(arguments.common);
  if (!study.ok()) return Finish(study.status(), kExitUsage);
  if (study->alphas.size() > 1) {
    return Finish(Error(EINVAL, "--alpha takes one number"), kExitUsage);
  }
  const absl::StatusOr<uint64_t> budget = ParseSize(arguments.cache_size);
  if (!budget.ok()) return Finish(Annotate(budget.status(), "--cache-size"), kExitUsage);

  AdviceRequest request = {.budget_bytes = *budget, .seed = study->seed};
  if (!arguments.alpha.empty()) request.alpha = study->alphas[0];
  const absl::StatusOr<Report> report = ComputeAdvice(*study, request);
  return Finish(report.ok() ? PrintReport(*report, arguments.common) : report.status());
}

}  // namespace

Command AdviseCommand() {
  const auto arguments = std::make_shared<AdviseArguments>();
  Command command = {
      .name = "advise",
      .summary = "Choose mount options for a trace, and show what more cache would buy",
      .example = "alphafs advise db.trace --cache-size 512M",
      .arguments =
          {
              {"TRACE", &arguments->trace, "A trace: plain, gzip or zstd; - is standard input", "",
               true},
              {"--cache-size", &arguments->cache_size, "The memory you can spare (default: 256M)",
               "SIZE"},
              {"--alpha", &arguments->alpha,
               "Pages per eviction, from 'alphafs probe' (default: 1 MiB's worth)", "N"},
          },
      .run = [arguments] { return RunAdvise(*arguments); }};
  AddCommonOptions(arguments->common, command);
  return command;
}

}  // namespace alphafs
