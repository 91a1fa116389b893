#include "fs/cli/remount.h"

#include <fcntl.h>
#include <sys/mount.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "fs/cli/kernel_flags.h"
#include "fs/control/client.h"
#include "fs/control/option_table.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// What mount(8) and the kernel add to the options of a FUSE mount.
constexpr absl::string_view kAddedOptions[] = {"remount", "user_id",  "group_id", "max_read",
                                               "blksize", "seclabel", "symfollow"};

struct RemountRequest {
  MountOptions options;  // For the daemon.
  uint64_t flags = 0;    // For the kernel.
};

void WarnIgnored(absl::string_view what, absl::string_view why) {
  Log(Severity::kWarning, absl::StrCat("the remount ignores ", what, ": ", why));
}

absl::StatusOr<RemountRequest> ParseRemount(const std::vector<std::string>& settings,
                                            const MountEntry& mount, const MountOptions& in_force) {
  RemountRequest request{.options = in_force};
  MountOptions& options = request.options;
  options.read_only = options.sync = false;
  options.exec = options.diratime = true;
  // Only root's mounts default to suid and dev, as a user's daemon could serve any setuid program
  // or device that it likes.
  options.suid = options.dev = mount.owner == 0;
  options.atime = AtimeModeOf(mount.flags);
  for (const std::string& setting : settings) {
    const std::string name = setting.substr(0, setting.find('='));
    if (setting == "nosymfollow") {
      request.flags = MS_NOSYMFOLLOW;
    } else if (FindOption(name) != nullptr) {
      if (setting == "alpha=auto" || (name == "allow_other" && in_force.allow_root)) continue;
      RETURN_IF_ERROR(ApplyOption(setting, Stage::kMounting, options));
    } else if (!IsIgnoredOption(setting) && std::ranges::count(kAddedOptions, name) == 0) {
      WarnIgnored(Quote(name), "there is no such option");
    }
  }
  RETURN_IF_ERROR(MakePathsAbsolute(options));

  request.flags = WithAtimeFlags(request.flags, options);
  request.flags = WithFlag(request.flags, MS_SYNCHRONOUS, options.sync);
  // Only the kernel enforces these four, so the daemon keeps the values that it was mounted with.
  const auto take_kernel_flag = [&](bool MountOptions::* field) {
    return std::exchange(options.*field, in_force.*field);
  };
  request.flags = WithFlag(request.flags, MS_RDONLY, take_kernel_flag(&MountOptions::read_only));
  request.flags = WithFlag(request.flags, MS_NOSUID, !take_kernel_flag(&MountOptions::suid));
  request.flags = WithFlag(request.flags, MS_NODEV, !take_kernel_flag(&MountOptions::dev));
  request.flags = WithFlag(request.flags, MS_NOEXEC, !take_kernel_flag(&MountOptions::exec));
  return request;
}

// A line "KEY=VALUE" for each option that differs, among the live options or among the others.
std::string ChangedOptionLines(const MountOptions& from, const MountOptions& to, bool live = true) {
  std::string lines;
  for (const Option& option : AllOptions()) {
    const std::string value = option.value.format(to);
    if (option.live == live && value != option.value.format(from)) {
      absl::StrAppend(&lines, option.name, "=", value, "\n");
    }
  }
  return lines;
}

void WarnOfChanges(const std::string& lines, absl::string_view why) {
  if (lines.empty()) return;
  WarnIgnored(Quote(absl::StrReplaceAll(lines.substr(0, lines.size() - 1), {{"\n", ","}})), why);
}

MountOptions WithAtimeOf(MountOptions options, const MountOptions& model) {
  options.atime = model.atime;
  options.diratime = model.diratime;
  return options;
}

// The daemon is told first, since the kernel refuses writes to `control` afterwards.
absl::Status MakeReadOnly(const MountEntry& mount, const ControlClient& client,
                          const MountOptions& in_force, const RemountRequest& request) {
  MountOptions options = WithAtimeOf(request.options, in_force);
  RETURN_IF_ERROR(client.Send(ChangedOptionLines(in_force, options)));
  // Reading must change nothing from now on. A daemon of an earlier release refuses this.
  if (client.mountpoint() == mount.mountpoint && client.Send("noatime").ok()) {
    options.atime = AtimeMode::kNever;
  }
  absl::Status status = SetKernelFlags(mount, request.flags);
  if (!status.ok()) client.Send(ChangedOptionLines(options, in_force)).IgnoreError();
  return status;
}

absl::Status ApplyRemount(const MountEntry& mount, const ControlClient& client,
                          const MountOptions& in_force, const RemountRequest& request) {
  if ((request.flags & MS_RDONLY) == 0) {
    RETURN_IF_ERROR(SetKernelFlags(mount, request.flags));
    absl::Status status = client.Send(ChangedOptionLines(in_force, request.options));
    if (!status.ok()) SetKernelFlags(mount, mount.flags).IgnoreError();
    return status;
  }
  if ((mount.flags & MS_RDONLY) == 0) return MakeReadOnly(mount, client, in_force, request);
  // While the mount is read-only, `control` cannot be written. The kernel keeps the flags for
  // `sync` and access times, and the remount that makes the mount writable tells the daemon.
  MountOptions rest = WithAtimeOf(request.options, in_force);
  rest.sync = in_force.sync;
  WarnOfChanges(ChangedOptionLines(in_force, rest), "the mount is read-only");
  return SetKernelFlags(mount, request.flags);
}

}  // namespace

absl::Status Remount(const std::string& mountpoint, const std::vector<std::string>& settings) {
  const std::string name = Quote(mountpoint);
  ASSIGN_OR_RETURN(const std::string path, SafeMountPath(mountpoint));
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(path));
  if (!mount) return Error(EINVAL, name + " is not mounted", "leave out 'remount'");
  ASSIGN_OR_RETURN(const ControlClient client, ControlClient::Open(mount->mountpoint));
  ASSIGN_OR_RETURN(const MountOptions in_force, client.ReadOptions());
  ASSIGN_OR_RETURN(RemountRequest request, ParseRemount(settings, *mount, in_force));
  if (in_force.read_only && (request.flags & MS_RDONLY) == 0) {
    return Error(EROFS, name + " was mounted read-only", "unmount it and mount it again");
  }
  // The daemon has one rule for access times, which a bind mount of a part does not get to set.
  if (!mount->is_whole()) request.options = WithAtimeOf(request.options, in_force);
  ASSIGN_OR_RETURN(const StatValues stats, client.ReadStats());
  RETURN_IF_ERROR(ToTuning(request.options, stats.page_size()).status());
  WarnOfChanges(ChangedOptionLines(in_force, request.options, /*live=*/false),
                "that takes an unmount");

  RETURN_IF_ERROR(ApplyRemount(*mount, client, in_force, request));
  const UniqueFd root(open(client.mountpoint().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root.valid() || fsync(root.get()) != 0) return SystemError("cannot flush " + name);
  return absl::OkStatus();
}

}  // namespace alphafs
