#include "fs/cli/open_volume.h"

#include <unistd.h>

#include <chrono>

#include "absl/strings/str_cat.h"
#include "fs/cli/command.h"
#include "fs/cli/progress.h"
#include "fs/control/mount_table.h"
#include "fs/core/filesystem.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// How long a daemon whose mount is gone gets to start closing, before its mount is assumed to live
// on where this process cannot see it.
constexpr std::chrono::seconds kTimeToNoticeUnmount{5};
// udev locks a block device while it probes it, which it does whenever a writer has closed it.
constexpr std::chrono::seconds kTimeForUdev{10};

// The commands' WaitPolicy, which shows how long it has waited.
class HolderWaiter {
 public:
  explicit HolderWaiter(const std::string& volume)
      : volume_(Quote(volume)), is_device_(volume.starts_with("/dev/")) {}

  WaitPolicy policy() {
    return [this](const Holder& holder) { return KeepWaitingOrFail(holder); };
  }

 private:
  absl::Status KeepWaitingOrFail(const Holder& holder) {
    const std::string in_use = absl::StrCat(volume_, " is in use by ", NameOf(holder));
    const auto waited = std::chrono::floor<std::chrono::seconds>(Clock::now() - started_);
    if (is_device_ && holder.pid == 0 && waited < kTimeForUdev) return absl::OkStatus();
    if (holder.activity == Activity::kWorking) {
      return Error(EBUSY, in_use, "try again when that has finished");
    }
    if (holder.activity == Activity::kServing) {
      ASSIGN_OR_RETURN(const std::vector<MountEntry> table, ReadMountTable());
      for (const MountEntry& mount : table) {
        if (mount.Tag() != holder.mount_tag) continue;
        return Error(EBUSY,
                     absl::StrCat(in_use, ", which has it mounted at ", Quote(mount.mountpoint)),
                     "unmount that first");
      }
      if (waited >= kTimeToNoticeUnmount) {
        return Error(EBUSY,
                     absl::StrCat(in_use, ", whose mount is in another namespace, or is ",
                                  "detached but has open files"),
                     "SIGTERM ends it safely");
      }
    }
    progress_.Update("Seconds spent waiting for the last mount to close:", waited.count(), 0);
    return absl::OkStatus();
  }

  const std::string volume_;
  const bool is_device_;
  const Clock::time_point started_ = Clock::now();
  Progress progress_;
};

}  // namespace

absl::StatusOr<Volume> OpenVolume(const std::string& path, OpenMode mode) {
  return Volume::Open(path, mode, HolderWaiter(path).policy());
}

absl::Status FormatVolume(const std::string& path, CreateOptions options) {
  Progress progress;
  options.progress = [&](absl::string_view stage, uint64_t done, uint64_t total) {
    progress.Update(stage, done, total);
  };
  const auto format = [&](const Storage& storage, const FormatOptions& chosen) {
    progress.Erase();
    return Filesystem::Format(storage, chosen, {.uid = geteuid(), .gid = getegid()});
  };
  return CreateVolume(path, options, format, HolderWaiter(path).policy());
}

absl::StatusOr<Superblock> RecoverAndClose(absl::string_view verb, const std::string& path,
                                           const Volume& volume) {
  const absl::StatusOr<std::unique_ptr<Ftl>> ftl =
      Ftl::Open(volume.storage(), {.background = false});
  RETURN_IF_ERROR(ExplainFailure(verb, path, ftl.status()));
  RETURN_IF_ERROR(Annotate((*ftl)->Close(), absl::StrCat("cannot ", verb, " ", Quote(path))));
  return ReadSuperblock(volume.device());
}

absl::Status ExplainFailure(absl::string_view verb, const std::string& path,
                            const absl::Status& cause, absl::string_view remedy) {
  const int error = ErrnoOf(cause);
  const bool damaged = error == EUCLEAN || error == EIO || error == EMEDIUMTYPE;
  return Annotate(damaged && !HasAdvice(cause) ? WithAdvice(cause, remedy) : cause,
                  absl::StrCat("cannot ", verb, " ", Quote(path)));
}

}  // namespace alphafs
