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
constexpr absl::string_view kAdded[] = {"remount", "user_id",  "group_id", "max_read",
                                        "blksize", "seclabel", "symfollow"};

struct Wish {
  MountOptions options;
  uint64_t flags = 0;
};

void WarnIgnored(absl::string_view what, absl::string_view why) {
  Log(Severity::kWarning, absl::StrCat("the remount ignores ", what, ": ", why));
}

absl::StatusOr<Wish> ParseWish(const std::vector<std::string>& settings, const MountEntry& mount,
                               const MountOptions& in_force) {
  Wish wish{.options = in_force};
  MountOptions& options = wish.options;
  options.read_only = options.sync = false;
  options.exec = options.diratime = true;
  // A user's daemon could serve any setuid program or device that it likes.
  options.suid = options.dev = mount.owner == 0;
  options.atime = AtimeModeOf(mount.flags);
  for (const std::string& setting : settings) {
    const std::string name = setting.substr(0, setting.find('='));
    if (setting == "nosymfollow") {
      wish.flags = MS_NOSYMFOLLOW;
    } else if (FindOption(name) != nullptr) {
      if (setting == "alpha=auto" || (name == "allow_other" && in_force.allow_root)) continue;
      RETURN_IF_ERROR(ApplyOption(setting, Stage::kMounting, options));
    } else if (!IsIgnoredOption(setting) && std::ranges::count(kAdded, name) == 0) {
      WarnIgnored(Quote(name), "there is no such option");
    }
  }
  RETURN_IF_ERROR(MakePathsAbsolute(options));

  wish.flags = WithAtimeFlags(wish.flags, options);
  wish.flags = WithFlag(wish.flags, MS_SYNCHRONOUS, options.sync);
  // These are the kernel's alone, so the daemon goes on knowing them as they were when it mounted.
  const auto take = [&](bool MountOptions::* field) {
    return std::exchange(options.*field, in_force.*field);
  };
  wish.flags = WithFlag(wish.flags, MS_RDONLY, take(&MountOptions::read_only));
  wish.flags = WithFlag(wish.flags, MS_NOSUID, !take(&MountOptions::suid));
  wish.flags = WithFlag(wish.flags, MS_NODEV, !take(&MountOptions::dev));
  wish.flags = WithFlag(wish.flags, MS_NOEXEC, !take(&MountOptions::exec));
  return wish;
}

// A line for each option that differs, of the live ones or of the others.
std::string Changes(const MountOptions& from, const MountOptions& to, bool live = true) {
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
                          const MountOptions& in_force, const Wish& wish) {
  MountOptions options = WithAtimeOf(wish.options, in_force);
  RETURN_IF_ERROR(client.Send(Changes(in_force, options)));
  // Reading must change nothing from now on. A daemon of an earlier release refuses this.
  if (client.mountpoint() == mount.mountpoint && client.Send("noatime").ok()) {
    options.atime = AtimeMode::kNever;
  }
  absl::Status status = SetKernelFlags(mount, wish.flags);
  if (!status.ok()) client.Send(Changes(options, in_force)).IgnoreError();
  return status;
}

absl::Status Apply(const MountEntry& mount, const ControlClient& client,
                   const MountOptions& in_force, const Wish& wish) {
  if ((wish.flags & MS_RDONLY) == 0) {
    RETURN_IF_ERROR(SetKernelFlags(mount, wish.flags));
    absl::Status status = client.Send(Changes(in_force, wish.options));
    if (!status.ok()) SetKernelFlags(mount, mount.flags).IgnoreError();
    return status;
  }
  if ((mount.flags & MS_RDONLY) == 0) return MakeReadOnly(mount, client, in_force, wish);
  // The kernel keeps these two until the mount is made writable, which tells the daemon.
  MountOptions rest = WithAtimeOf(wish.options, in_force);
  rest.sync = in_force.sync;
  WarnOfChanges(Changes(in_force, rest), "the mount is read-only");
  return SetKernelFlags(mount, wish.flags);
}

}  // namespace

absl::Status Remount(const std::string& mountpoint, const std::vector<std::string>& settings) {
  const std::string name = Quote(mountpoint);
  ASSIGN_OR_RETURN(const std::string path, SafeMountPath(mountpoint));
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(path));
  if (!mount) return Error(EINVAL, name + " is not mounted; leave out 'remount'");
  ASSIGN_OR_RETURN(const ControlClient client, ControlClient::Open(mount->mountpoint));
  ASSIGN_OR_RETURN(const MountOptions in_force, client.ReadOptions());
  ASSIGN_OR_RETURN(Wish wish, ParseWish(settings, *mount, in_force));
  if (in_force.read_only && (wish.flags & MS_RDONLY) == 0) {
    return Error(EROFS, name + " was mounted read-only; unmount it and mount it again");
  }
  // The daemon has one rule for access times, which a bind mount of a part does not get to set.
  if (!mount->is_whole()) wish.options = WithAtimeOf(wish.options, in_force);
  ASSIGN_OR_RETURN(const StatValues stats, client.ReadStats());
  RETURN_IF_ERROR(ToTuning(wish.options, stats.page_size()).status());
  WarnOfChanges(Changes(in_force, wish.options, /*live=*/false), "that takes an unmount");

  RETURN_IF_ERROR(Apply(*mount, client, in_force, wish));
  const UniqueFd root(open(client.mountpoint().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!root.valid() || fsync(root.get()) != 0) return SystemError("cannot flush " + name);
  return absl::OkStatus();
}

}  // namespace alphafs
