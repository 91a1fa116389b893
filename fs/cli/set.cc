#include <sys/mount.h>

#include <memory>

#include "absl/strings/str_cat.h"
#include "fs/cli/command.h"
#include "fs/cli/kernel_flags.h"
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

absl::Status CheckTrace(const std::string& trace, const std::optional<MountEntry>& mount,
                        const std::string& mountpoint) {
  const bool names_volume = mount && Volume::Exists(mount->source);
  return CheckTraceFile(trace, {names_volume ? mount->source : "", mountpoint});
}

// Returns whether the kernel's flags were changed. Changing flags takes root. `sync` fails
// without that, since the kernel implements it. The daemon implements access times, so for those
// the flags are optional.
absl::StatusOr<bool> UpdateKernelFlags(const MountEntry& mount, const MountOptions& in_force,
                                       const MountOptions& wanted) {
  uint64_t flags = mount.flags;
  if (wanted.sync != in_force.sync) flags = WithFlag(flags, MS_SYNCHRONOUS, wanted.sync);
  const bool needed = flags != mount.flags;
  if (wanted.atime != in_force.atime || wanted.diratime != in_force.diratime) {
    flags = WithAtimeFlags(flags, wanted);
  }
  if (flags == mount.flags || (flags & MS_RDONLY) != 0) return false;
  const absl::Status status = SetKernelFlags(mount, flags);
  if (needed) RETURN_IF_ERROR(Annotate(status, wanted.sync ? "sync" : "async"));
  return status.ok();
}

absl::Status Set(const std::string& mountpoint, const std::string& text) {
  ASSIGN_OR_RETURN(const std::string path, SafeMountPath(mountpoint));
  ASSIGN_OR_RETURN(const ControlClient client, ControlClient::Open(path));
  ASSIGN_OR_RETURN(const MountOptions in_force, client.ReadOptions());
  ASSIGN_OR_RETURN(const StatValues stats, client.ReadStats());
  // A refused write carries no message, so the command runs the daemon's checks first.
  ASSIGN_OR_RETURN(const ControlRequest request,
                   ParseControlRequest(text, in_force, stats.page_size()));
  const MountOptions& wanted = request.options;
  const std::optional<MountEntry> mount = FindMount(client.mountpoint()).value_or(std::nullopt);
  if (!wanted.trace.empty() && wanted.trace != in_force.trace) {
    RETURN_IF_ERROR(CheckTrace(wanted.trace, mount, client.mountpoint()));
  }
  if (!mount) return client.Send(text);
  ASSIGN_OR_RETURN(const bool flags_changed, UpdateKernelFlags(*mount, in_force, wanted));
  absl::Status status = client.Send(text);
  // Any other error is that of an action, by which time the settings are in force.
  if (flags_changed && ErrnoOf(status) == EINVAL)
    SetKernelFlags(*mount, mount->flags).IgnoreError();
  return status;
}

int RunSet(const SetArguments& arguments) {
  const absl::StatusOr<std::string> text = ComposeControlRequest(arguments.settings);
  if (!text.ok()) return Finish(text.status(), kExitUsage);
  return Finish(Set(arguments.mountpoint, *text));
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
  const auto arguments = std::make_shared<SetArguments>();
  return {.name = "set",
          .summary = "Change the options of a live mount",
          .example = "alphafs set /mnt/fast cache_size=1G policy=optmark",
          .arguments = {{"MOUNTPOINT", &arguments->mountpoint, "The mount, or any path in it", "",
                         true},
                        {"SETTING", &arguments->settings, DescribeSettings(), "", true}},
          .run = [arguments] { return RunSet(*arguments); }};
}

}  // namespace alphafs
