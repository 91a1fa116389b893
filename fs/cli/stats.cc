#include <memory>

#include "fs/cli/command.h"
#include "fs/cli/mount_overview.h"
#include "fs/control/client.h"
#include "fs/control/summary.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

struct StatsArguments {
  std::string mountpoint;
  bool json = false;
  bool prometheus = false;
};

absl::StatusOr<std::string> ReadFormattedStats(const StatsArguments& arguments) {
  if (arguments.mountpoint.empty()) {
    if (arguments.json) return OverviewJson();
    return arguments.prometheus ? OverviewMetrics() : OverviewTable();
  }
  ASSIGN_OR_RETURN(const ControlClient client, ControlClient::Open(arguments.mountpoint));
  if (arguments.json) return client.Read("stats.json");
  if (arguments.prometheus) return client.Read("metrics");
  ASSIGN_OR_RETURN(const StatValues stats, client.ReadStats());
  ASSIGN_OR_RETURN(const MountOptions options, client.ReadOptions());
  return FormatSummary(stats, options);
}

int RunStats(const StatsArguments& arguments) {
  if (arguments.json && arguments.prometheus) {
    return Finish(Error(EINVAL, "choose one of --json and --prometheus"), kExitUsage);
  }
  const absl::StatusOr<std::string> text = ReadFormattedStats(arguments);
  return Finish(text.ok() ? Print(*text) : text.status());
}

}  // namespace

Command StatsCommand() {
  const auto arguments = std::make_shared<StatsArguments>();
  return {.name = "stats",
          .summary = "Show a mount's statistics, or list every mount",
          .example = "alphafs stats /mnt/fast --json",
          .arguments = {{"MOUNTPOINT", &arguments->mountpoint,
                         "The mount, or any path in it; by default every mount"},
                        {"--json", &arguments->json, "Print every statistic as one JSON object"},
                        {"--prometheus", &arguments->prometheus,
                         "Print every statistic as Prometheus text"}},
          .run = [arguments] { return RunStats(*arguments); }};
}

}  // namespace alphafs
