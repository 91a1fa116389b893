#include <dirent.h>
#include <fcntl.h>
#include <malloc.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <memory>

#include "absl/strings/str_cat.h"
#include "fs/cli/auto_alpha.h"
#include "fs/cli/command.h"
#include "fs/cli/daemon.h"
#include "fs/cli/kernel_flags.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/remount.h"
#include "fs/cli/size_argument.h"
#include "fs/control/client.h"
#include "fs/control/controller.h"
#include "fs/control/mount_table.h"
#include "fs/control/options.h"
#include "fs/control/umount_hints.h"
#include "fs/core/filesystem.h"
#include "fs/fuse/session.h"
#include "ftl/base/log.h"
#include "ftl/device/safe_path.h"
#include "ftl/ftl.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/tags.h"

namespace alphafs {
namespace {

struct MountArguments {
  std::string volume;
  std::string mountpoint;
  std::vector<std::string> options;
  bool foreground = false;
  bool create = false;
  std::string size;
};

struct MountRequest {
  MountPaths paths;
  MountOptions options;
  std::optional<CreateOptions> create;
};

absl::StatusOr<MountRequest> ToRequest(const MountArguments& arguments) {
  MountRequest request{.paths = {arguments.volume, arguments.mountpoint}};
  for (const std::string& list : arguments.options) {
    ASSIGN_OR_RETURN(request.options, ParseMountOptions(list, request.options));
  }
  RETURN_IF_ERROR(MakePathsAbsolute(request.options));
  if (request.options.idmap == IdMapping::kOn && request.options.admits_only_root()) {
    return Error(EINVAL, "idmap=on does not go with allow_root",
                 "use allow_other, or leave one out");
  }
  if (arguments.create) {
    ASSIGN_OR_RETURN(request.create.emplace().size, ParseSizeArgument(arguments.size));
    if (!request.options.label.empty()) {
      return Error(EINVAL, "--create does not go with the option label",
                   "use 'alphafs format --label'");
    }
  } else if (!arguments.size.empty()) {
    return Error(EINVAL, "--size goes with --create", "'alphafs resize' grows a volume");
  }
  return request;
}

absl::Status CheckFuseDevice() {
  if (UniqueFd(open("/dev/fuse", O_RDWR | O_CLOEXEC)).valid()) return absl::OkStatus();
  const absl::Status failure = SystemError("cannot open /dev/fuse");
  return WithAdvice(failure,
                    ErrnoOf(failure) == EACCES
                        ? "mount as root, or have root run 'chmod 666 /dev/fuse'"
                        : "run 'modprobe fuse', or give the container '--device /dev/fuse'");
}

// Returns the mount point's real path.
absl::StatusOr<std::string> CheckMountpoint(const std::string& path) {
  const std::string name = "the mount point " + Quote(path);
  struct statfs host = {};
  if (statfs(path.c_str(), &host) != 0) {
    const int error = errno;
    if (error == ENOENT) return Error(error, name + " does not exist", "make it with mkdir");
    if (!MeansStaleMount(error)) return SystemError("cannot use " + name, error);
    return Error(error, name + " is held by the stale mount of a daemon that died",
                 "'alphafs umount' clears it");
  }
  // Covering other kinds of mount is common, as with automount or in a container.
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(path));
  if (mount && mount->is_fuse() && (mount->is_alphafs() || !mount->is_fuseblk())) {
    return Error(
        EBUSY, absl::StrCat(name, " is busy: ", Quote(mount->source), " is already mounted there"),
        "unmount that first");
  }
  ASSIGN_OR_RETURN(const SafePath directory, SafePath::Resolve(path, "cannot use " + name));
  if (!S_ISDIR(directory.info().st_mode)) {
    return Error(ENOTDIR, name + " is not a directory", "choose one that is");
  }
  return directory.real();
}

// False too for a directory that cannot be listed.
bool HasEntries(const std::string& directory) {
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(opendir(directory.c_str()), closedir);
  while (const dirent* entry = stream ? readdir(stream.get()) : nullptr) {
    const absl::string_view name = entry->d_name;
    if (name != "." && name != "..") return true;
  }
  return false;
}

// Refuses a file beneath the mount point, as the daemon would wait for ever on a file that it has
// to serve itself. A path that does not resolve is reported later, when it is opened.
absl::Status CheckNotHidden(const std::string& file, const std::string& mountpoint) {
  const absl::StatusOr<std::string> real = ResolvePath(file);
  if (!real.ok() || !IsWithin(*real, mountpoint)) return absl::OkStatus();
  return Error(EINVAL,
               absl::StrCat("a mount at ", Quote(mountpoint), " would hide ", Quote(*real),
                            ", which it needs"),
               "choose another mount point");
}

absl::Status CheckLogFile(const std::string& log, const Volume& volume) {
  const absl::StatusOr<std::string> real = ResolvePath(log);
  if (!real.ok() || (*real != volume.data_path() && !IsWithin(*real, volume.map_path()))) {
    return absl::OkStatus();
  }
  return Error(EINVAL, "log=" + Quote(log) + " would write into the volume", "choose another file");
}

absl::Status CheckLabel(const std::string& path, const std::string& wanted) {
  if (wanted.empty()) return absl::OkStatus();
  // The usual advice for a missing volume, to format one, is wrong where a certain one is expected.
  if (!PathExists(path)) {
    return Error(ENOENT,
                 absl::StrCat("the volume ", Quote(wanted), " is missing from ", Quote(path)));
  }
  ASSIGN_OR_RETURN(const Superblock superblock, Volume::Peek(path));
  if (superblock.label == wanted) return absl::OkStatus();
  return Error(EMEDIUMTYPE, absl::StrCat(Quote(path), " has the label ", Quote(superblock.label),
                                         ", and not ", Quote(wanted)));
}

absl::StatusOr<Volume> OpenOrCreate(const MountRequest& request) {
  ASSIGN_OR_RETURN(const std::string path, ResolveTag(request.paths.volume));
  const MountOptions& options = request.options;
  for (const std::string& file : {path, Join(path, kMapName), Join(path, kDataName), options.log}) {
    RETURN_IF_ERROR(CheckNotHidden(file, request.paths.mountpoint));
  }
  if (request.create && !Volume::Exists(path)) {
    RETURN_IF_ERROR(ToTuning(options, request.create->format.page_size).status());
    RETURN_IF_ERROR(FormatVolume(path, *request.create));
  }
  RETURN_IF_ERROR(CheckLabel(path, options.label));
  return OpenVolume(path, options.read_only ? OpenMode::kReadOnly : OpenMode::kReadWrite);
}

absl::StatusOr<std::unique_ptr<Filesystem>> OpenFilesystem(const Volume& volume,
                                                           MountOptions& options) {
  const absl::StatusOr<Superblock> superblock = ReadSuperblock(volume.device());
  RETURN_IF_ERROR(ExplainFailure("mount", volume.path(), superblock.status()));
  // Options that do not suit the volume are refused before anything is written.
  const uint32_t page_size = superblock->geometry.page_size;
  RETURN_IF_ERROR(ToTuning(options, page_size).status());

  absl::StatusOr<std::unique_ptr<Ftl>> ftl =
      Ftl::Open(volume.storage(), {.read_only = options.read_only, .memory = options.Budget().ftl});
  RETURN_IF_ERROR(ExplainFailure("mount", volume.path(), ftl.status()));
  RETURN_IF_ERROR(ResolveAutoAlpha(**ftl, volume.device().is_direct(), options));
  SettleOptions(options, page_size);
  ASSIGN_OR_RETURN(const Tuning tuning, ToTuning(options, page_size));
  absl::StatusOr<std::unique_ptr<Filesystem>> filesystem =
      Filesystem::Open(*std::move(ftl), tuning);
  RETURN_IF_ERROR(ExplainFailure("mount", volume.path(), filesystem.status()));
  return filesystem;
}

absl::Status Serve(const MountRequest& request, Volume& volume, Filesystem& filesystem,
                   Daemon& daemon) {
  const auto& [source, mountpoint] = request.paths;
  ASSIGN_OR_RETURN(const std::unique_ptr<Controller> controller,
                   Controller::Create(filesystem, request.options, request.paths));
  RETURN_IF_ERROR(daemon.Detach());
  MountTarget target{.volume = source, .mountpoint = mountpoint, .bare = volume.is_bare()};
  if (volume.device().is_block_device()) target.block_device = volume.device().fd();
  ASSIGN_OR_RETURN(const std::unique_ptr<Session> session,
                   Session::Mount(filesystem, *controller, target));
  ASSIGN_OR_RETURN(const std::optional<MountEntry> mount, FindMount(mountpoint));
  volume.Announce(Activity::kServing, mount ? mount->Tag() : 0);
  // libfuse cannot pass strictatime or nodiratime to the kernel. Setting them here takes root, but
  // a failure is harmless, since the daemon applies them itself.
  if (const uint64_t flags = mount ? WithAtimeFlags(mount->flags, request.options) : 0;
      mount && flags != mount->flags) {
    SetKernelFlags(*mount, flags | MS_BIND).IgnoreError();
  }

  const auto on_ready = [&] {
    for (const std::string& message : session->KernelShortcomings()) daemon.Warn(message);
    Log(Severity::kInfo, "mounted " + Quote(request.paths.volume));
    daemon.Ready();
  };
  absl::Status status = session->Serve(on_ready, [&] { volume.Announce(Activity::kClosing); });
  // Whoever unmounts may go on to remove the device, or to unmount the host.
  daemon.KeepUntilEnd(session->HoldUmount());
  return status;
}

absl::Status Mount(MountRequest request, Daemon& daemon) {
  MountOptions& options = request.options;
  ASSIGN_OR_RETURN(request.paths.mountpoint, CheckMountpoint(request.paths.mountpoint));
  RETURN_IF_ERROR(CheckFuseDevice());
  ASSIGN_OR_RETURN(Volume volume, OpenOrCreate(request));
  request.paths.volume = volume.path();
  RETURN_IF_ERROR(CheckLogFile(options.log, volume));
  RETURN_IF_ERROR(daemon.StartLog(options.log, request.paths.mountpoint));
  ASSIGN_OR_RETURN(const std::unique_ptr<Filesystem> filesystem, OpenFilesystem(volume, options));
  const std::string warning =
      ReservationWarning(volume.device(), volume.path(), /*just_allocated=*/false);
  if (!warning.empty() && !options.read_only) daemon.Warn(warning);
  if (!options.nonempty && HasEntries(request.paths.mountpoint)) {
    daemon.Warn(
        absl::StrCat("the mount hides the files in ", Quote(request.paths.mountpoint),
                     " until it is unmounted; the option nonempty says that this is meant"));
  }

  if (const uint64_t limit = options.Budget().limit; options.cache_size > limit) {
    daemon.Warn(absl::StrCat("cache_size is more than the ", HumanSize(limit),
                             " of memory that the daemon may use; choose a smaller cache"));
  }
  malloc_trim(0);  // Recovery may have taken far more than the budget.

  const UmountHints hints(volume.path(), request.paths.mountpoint);
  absl::Status status = Serve(request, volume, *filesystem, daemon);
  status.Update(Annotate(filesystem->Close(), "cannot flush " + Quote(volume.path())));
  if (status.ok()) Log(Severity::kInfo, "unmounted " + Quote(volume.path()));
  return status;
}

int RunMount(const MountArguments& arguments) {
  std::vector<std::string> settings;
  for (const std::string& list : arguments.options) {
    std::ranges::move(SplitOptions(list), std::back_inserter(settings));
  }
  if (std::ranges::count(settings, "remount") > 0) {
    return Finish(Remount(arguments.mountpoint, settings));
  }
  const absl::StatusOr<MountRequest> request = ToRequest(arguments);
  if (!request.ok()) return Finish(request.status(), kExitUsage);
  const Daemon::Body body = [&](Daemon& daemon) { return Mount(*request, daemon); };
  return arguments.foreground ? Daemon::RunInForeground(body) : Daemon::RunInBackground(body);
}

}  // namespace

Command MountCommand() {
  auto arguments = std::make_shared<MountArguments>();
  return {
      .name = "mount",
      .summary = "Mount a volume",
      .example =
          "alphafs mount /srv/volume /mnt -o cache_size=1G,compress=lz4\n\n" + MountOptionsHelp(),
      .arguments =
          {
              {"VOLUME", &arguments->volume, kVolumeHelp, "", true},
              {"MOUNTPOINT", &arguments->mountpoint, "An existing directory", "", true},
              {"-o,--options", &arguments->options, "Separated by commas; may be repeated", "LIST"},
              {"-f,--foreground", &arguments->foreground, "Stay, and log to standard error"},
              {"--create", &arguments->create, "Format the volume first if there is none"},
              {"--size", &arguments->size, "Of the volume that --create makes (10G)", "SIZE"},
          },
      .run = [arguments] { return RunMount(*arguments); },
  };
}

}  // namespace alphafs
