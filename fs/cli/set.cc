#include <memory>

#include "absl/strings/str_cat.h"
#include "fs/cli/command.h"
#include "fs/control/client.h"
#include "fs/control/control_request.h"
#include "fs/control/mount_table.h"
#include "fs/control/option_table.h"
#include "fs/control/trace_file.h"
#include "ftl/base/status.h"
#include "ftl/volume/volume.h"

namespace alphafs {
namespace {

struct SetArguments {
  std::string mountpoint;
  std::vector<std::string> settings;
};

// A refused write carries no message, so this makes the daemon's checks first.
absl::Status Check(const std::string& text, const MountOptions& in_force, uint32_t page_size,
                   const std::string& mountpoint) {
  ASSIGN_OR_RETURN(const ControlRequest request, ParseControlRequest(text, in_force, page_size));
  const std::string& trace = request.options.trace;
  if (trace.empty() || trace == in_force.trace) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(mountpoint));
  const bool names_volume = mount && Volume::Exists(mount->source);
  return CheckTraceFile(trace, {names_volume ? mount->source : "", mountpoint});
}

int Run(const SetArguments& arguments) {
  const absl::StatusOr<std::string> text = ComposeControlRequest(arguments.settings);
  if (!text.ok()) return Finish(text.status(), kExitUsage);
  const absl::StatusOr<ControlClient> client = ControlClient::Open(arguments.mountpoint);
  if (!client.ok()) return Finish(client.status());
  const absl::StatusOr<MountOptions> in_force = client->ReadOptions();
  if (!in_force.ok()) return Finish(in_force.status());
  const absl::StatusOr<StatValues> stats = client->ReadStats();
  if (!stats.ok()) return Finish(stats.status());

  const uint32_t page_size = std::max(stats->Number("page_size"), 1.0);
  const absl::Status checked = Check(*text, *in_force, page_size, client->mountpoint());
  return Finish(checked.ok() ? client->Send(*text) : checked);
}

std::string DescribeSettings() {
  std::string help = "Applied together, or not at all:";
  for (const Option& option : AllOptions()) {
    if (!option.live) continue;
    absl::StrAppend(&help, "\n", option.name, "=",
                    option.is_flag() ? "on|off" : option.value.syntax);
  }
  return help + "\nor the actions flush, clean and drop_cache";
}

}  // namespace

Command SetCommand() {
  const auto a = std::make_shared<SetArguments>();
  return {.name = "set",
          .summary = "Change the options of a live mount",
          .example = "alphafs set /mnt/fast cache_size=1G policy=optmark",
          .arguments = {{"MOUNTPOINT", &a->mountpoint, "The mount, or any path in it", "", true},
                        {"SETTING", &a->settings, DescribeSettings(), "", true}},
          .run = [a] { return Run(*a); }};
}

}  // namespace alphafs
