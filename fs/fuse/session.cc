#include "fs/fuse/session.h"

#include <sys/eventfd.h>
#include <sys/mman.h>

#include <atomic>
#include <csignal>
#include <optional>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "fs/control/mount_table.h"
#include "fs/fuse/auto_unmount.h"
#include "fs/fuse/fuseblk.h"
#include "fs/fuse/mount_context.h"
#include "fs/fuse/operations.h"
#include "fs/fuse/own_mounts.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/request.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/requester.h"
#include "fs/fuse/shutdown.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {
namespace {

constexpr unsigned kMaxBackgroundRequests = 64;
// The protocol of Linux 5.14. Before 5.13 the kernel passed chattr's ioctls on unchecked.
constexpr unsigned kFirstMinorToCheckFlags = 34;

// Becomes readable when a signal asks the daemon to stop. It is never closed.
std::atomic<int> stop_event = -1;

absl::Status CatchStopSignals() {
  if (stop_event < 0) stop_event = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (stop_event < 0) return SystemError("cannot make an eventfd");
  struct sigaction action{};
  action.sa_flags = SA_RESTART;
  action.sa_handler = [](int) { eventfd_write(stop_event, 1); };
  for (const int signal : {SIGHUP, SIGINT, SIGTERM}) sigaction(signal, &action, nullptr);
  return absl::OkStatus();
}

// Runs `action`, and returns as one line what it or its child processes said on standard error.
std::string CaptureStandardError(absl::FunctionRef<void()> action) {
  const UniqueFd capture(memfd_create("stderr", MFD_CLOEXEC));
  const UniqueFd original(fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0));
  const bool capturing = original.valid() && dup2(capture.get(), STDERR_FILENO) >= 0;
  action();
  if (capturing) dup2(original.get(), STDERR_FILENO);
  std::string text(1024, '\0');
  text.resize(std::max<ssize_t>(0, pread(capture.get(), text.data(), text.size(), 0)));
  return absl::StrReplaceAll(absl::StripAsciiWhitespace(text), {{"\n", "; "}});
}

// The handler of INIT, the kernel's first request.
void Negotiate(void* user_data, fuse_conn_info* connection) {
  MountContext& mount = MountOf(user_data);
  // EXPLICIT_INVAL_DATA keeps the kernel from dropping a file's pages when a reply tells of a new
  // size. Two features are left out on purpose:
  // - ASYNC_DIO sends the parts of one direct write in any order, turns a short write into EIO, and
  //   lets a read cache bytes that the write then replaces.
  // - ATOMIC_O_TRUNC empties a file before the kernel has checked that the file may be written.
  unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_EXPLICIT_INVAL_DATA | FUSE_CAP_POSIX_ACL |
                    FUSE_CAP_DONT_MASK | FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO |
                    FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_IOCTL_DIR | FUSE_CAP_EXPORT_SUPPORT;
  if (mount.options.kernel_cache == KernelCache::kWriteback) wanted |= FUSE_CAP_WRITEBACK_CACHE;
  connection->want = wanted & connection->capable;
  connection->max_write = mount.loop.max_write_bytes();
  connection->max_background = kMaxBackgroundRequests;
  connection->time_gran = 1;
  if (mount.options.readahead == 0) connection->max_readahead = 0;
  mount.writeback = (connection->want & FUSE_CAP_WRITEBACK_CACHE) != 0;
  mount.kernel_checks_flags = connection->proto_minor >= kFirstMinorToCheckFlags;
  mount.on_ready();
}

// Allowing id-mapped mounts takes the user out of most requests. libfuse needs that for allow_root,
// and the daemon has to find it in /proc.
bool ShouldAllowIdMapping(const MountOptions& options) {
  if (options.idmap != IdMapping::kAuto) return options.idmap == IdMapping::kOn;
  return !options.admits_only_root() && CanSeeAllRequesters();
}

void LogThatSyncIsNotDurable(Severity severity, absl::string_view why) {
  Log(severity, absl::StrCat("a plain 'sync' does not flush this mount, since ", why,
                             "; 'sync MOUNTPOINT' and 'alphafs umount' do"));
}

std::string OptionList(const MountOptions& options, const std::string& source) {
  const auto escaped = [](const std::string& value) {
    return absl::StrReplaceAll(value, {{"\\", "\\\\"}, {",", "\\,"}});
  };
  std::vector<std::string> list = options.FuseFlags();
  list.emplace_back("default_permissions");
  list.push_back("fsname=" + escaped(source));
  list.push_back("subtype=" + escaped(options.Subtype()));
  return absl::StrJoin(list, ",");
}

// libfuse unmounts by path, whatever is mounted there by now, unless its descriptor shows an error.
// So a pipe without a reader takes that descriptor's place, which also ends the connection.
void DisarmUnmount(fuse_session* session) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return;
  const UniqueFd reader(ends[0]);
  const UniqueFd writer(ends[1]);
  dup3(writer.get(), fuse_session_fd(session), O_CLOEXEC);
}

class LibfuseSession final : public Session {
 public:
  LibfuseSession(Filesystem& filesystem, Controller& controller)
      : filesystem_(filesystem), controller_(controller) {}

  ~LibfuseSession() override {
    if (session_ == nullptr) return;
    mount_.reset();
    if (own_mounts_) {
      own_mounts_->DetachAll().IgnoreError();
      DisarmUnmount(session_);
    }
    fuse_session_unmount(session_);
    fuse_session_destroy(session_);
  }

  absl::Status Attach(const MountTarget& target) {
    RETURN_IF_ERROR(CatchStopSignals());
    fuse_lowlevel_ops operations{.init = Negotiate};
    AddNameOperations(operations);
    AddDirectoryOperations(operations);
    AddAttributeOperations(operations);
    AddOpenOperations(operations);
    AddReadWriteOperations(operations);
    AddDataOperations(operations);
    AddSyncOperations(operations);
    AddIoctlOperations(operations);

    const MountOptions options = controller_.options();
    const std::string& mountpoint = target.mountpoint;
    const std::string& source = options.fsname.empty() ? target.volume : options.fsname;
    const auto run_libfuse = [&](absl::FunctionRef<bool()> call) {
      bool done = false;
      const std::string error_text = CaptureStandardError([&] { done = call(); });
      if (done) return absl::OkStatus();
      return Error(EIO, absl::StrCat("cannot mount on ", Quote(mountpoint), ": ", error_text));
    };
    RETURN_IF_ERROR(run_libfuse([&] {
      fuse_args arguments{};
      for (const std::string& argument :
           {std::string("alphafs"), "-o" + OptionList(options, source)}) {
        fuse_opt_add_arg(&arguments, argument.c_str());
      }
      session_ = fuse_session_new(&arguments, &operations, sizeof operations, &mount_);
      fuse_opt_free_args(&arguments);
      return session_ != nullptr;
    }));
    ASSIGN_OR_RETURN(const UniqueFd fuseblk, MountFuseblkIfWanted(options, source, target));
    // Given a path in /dev/fd, libfuse mounts nothing and takes over that descriptor.
    const std::string place =
        fuseblk.valid() ? absl::StrCat("/dev/fd/", fcntl(fuseblk.get(), F_DUPFD_CLOEXEC, 0))
                        : mountpoint;
    RETURN_IF_ERROR(run_libfuse([&] { return fuse_session_mount(session_, place.c_str()) == 0; }));

    ASSIGN_OR_RETURN(const std::optional<MountEntry> entry, FindMount(mountpoint));
    if (!entry) return Error(EIO, Quote(mountpoint) + " was unmounted at once");
    own_mounts_.emplace(fuse_session_fd(session_), entry->device, fuseblk.valid());
    if (fuseblk.valid()) {
      controller_.NoteUmountIsDurable();
      if (options.auto_unmount) RETURN_IF_ERROR(UnmountAfterDeath(mountpoint, entry->device));
    }
    return ExtendProtocol(session_, ShouldAllowIdMapping(options));
  }

  absl::Status Serve(const std::function<void()>& on_ready,
                     const std::function<void()>& on_ending) override {
    MountContext& mount = mount_.emplace(filesystem_, controller_, session_, *own_mounts_,
                                         [this, on_ready] { ProbeSync(on_ready); });
    absl::Status status = mount.loop.Run(stop_event);
    on_ending();
    if (!mount.loop.ended()) status.Update(ShutDown(mount, *own_mounts_));
    mount.loop.Stop();
    return status;
  }

  std::vector<std::string> KernelShortcomings() const override {
    const MountOptions options = controller_.options();
    std::vector<std::string> messages;
    if (options.kernel_cache == KernelCache::kOff && !KernelMapsDirectFiles()) {
      messages.emplace_back(
          "with kernel_cache=off this kernel refuses shared mappings, which SQLite needs in WAL "
          "mode; use kernel_cache=read, or Linux 6.6 or later");
    }
    if (options.idmap == IdMapping::kOn && !KernelAllowsIdMapping()) {
      messages.emplace_back("idmap=on has no effect with this kernel; use Linux 6.12 or later");
    }
    return messages;
  }

  UniqueFd HoldUmount() override {
    if (!mount_ || !mount_->loop.umount_waits()) return {};
    return UniqueFd(fcntl(fuse_session_fd(session_), F_DUPFD_CLOEXEC, 0));
  }

 private:
  // Returns the connection, or an invalid descriptor if the mount is to be a plain one.
  static absl::StatusOr<UniqueFd> MountFuseblkIfWanted(const MountOptions& options,
                                                       const std::string& source,
                                                       const MountTarget& target) {
    Severity severity = Severity::kInfo;
    std::string why_not = "it was mounted without mount_type=fuseblk";
    if (options.mount_type == MountType::kFuseblk ||
        (options.mount_type == MountType::kAuto && target.bare)) {
      ASSIGN_OR_RETURN(FuseblkResult result,
                       MountFuseblk(options, source, target.mountpoint, target.block_device));
      if (result.connection.valid()) return std::move(result.connection);
      if (options.mount_type == MountType::kFuseblk) {
        return Error(EPERM, "cannot mount as fuseblk: " + result.obstacle,
                     "leave out mount_type=fuseblk, and flush with 'sync MOUNTPOINT'");
      }
      severity = Severity::kWarning;
      why_not = absl::StrCat("it could not be mounted as fuseblk (", result.obstacle, ")");
    }
    if (!options.read_only) LogThatSyncIsNotDurable(severity, why_not);
    return UniqueFd();
  }

  // Calls `on_ready` once it is known whether sync(2) reaches the daemon.
  void ProbeSync(const std::function<void()>& on_ready) {
    if (!own_mounts_->is_fuseblk() || mount_->options.read_only) return on_ready();
    mount_->sync_probe.Start([this, on_ready](bool reaches) {
      if (reaches) {
        controller_.NoteSyncIsDurable();
      } else {
        LogThatSyncIsNotDurable(Severity::kWarning,
                                "the kernel did not pass it on, as Linux does from 6.18");
      }
      on_ready();
    });
  }

  Filesystem& filesystem_;
  Controller& controller_;
  fuse_session* session_ = nullptr;
  std::optional<OwnMounts> own_mounts_;  // Set once the filesystem is mounted.
  std::optional<MountContext> mount_;    // Set by Serve. See MountOf.
};

}  // namespace

absl::StatusOr<std::unique_ptr<Session>> Session::Mount(Filesystem& filesystem,
                                                        Controller& controller,
                                                        const MountTarget& target) {
  auto session = std::make_unique<LibfuseSession>(filesystem, controller);
  RETURN_IF_ERROR(session->Attach(target));
  return session;
}

}  // namespace alphafs
