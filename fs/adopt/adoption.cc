#include "fs/adopt/adoption.h"

#include <fcntl.h>

#include "absl/strings/str_cat.h"
#include "fs/adopt/adopted_volume.h"
#include "fs/adopt/mounts.h"
#include "fs/adopt/move_in.h"
#include "fs/adopt/move_out.h"
#include "fs/adopt/plan.h"
#include "fs/adopt/registry.h"
#include "fs/adopt/site.h"
#include "fs/adopt/spare.h"
#include "fs/adopt/units.h"
#include "fs/adopt/users.h"
#include "fs/control/mount_table.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

absl::StatusOr<std::string> ResolveDirectory(const std::string& path) {
  ASSIGN_OR_RETURN(const std::string absolute, AbsolutePath(path));
  ASSIGN_OR_RETURN(const std::string safe, SafeMountPath(absolute));
  return ResolvePath(safe);
}

// This process must not be a user of the directory itself.
absl::Status LeaveWorkingDirectory() {
  return chdir("/") == 0 ? absl::OkStatus() : SystemError("cannot leave the working directory");
}

// For trouble in taking a move back, which must not hide why the move has failed.
void WarnUnlessOk(const absl::Status& status) {
  if (!status.ok()) Log(Severity::kWarning, status.message());
}

// One adoption, with a method for each change of its phase. During the boot, systemd does the
// mounting and needs no reload.
class Adoption {
 public:
  Adoption(Record& record, const Site& site, Reporter& reporter)
      : record_(record), site_(site), reporter_(reporter) {}

  // From kAdopting to kAdopted, or else to no adoption at all.
  absl::Status TakeIn() {
    absl::Status status = record_.boot ? InstallUnits(record_) : absl::OkStatus();
    if (status.ok()) status = MoveIn(record_, site_, reporter_);
    if (!status.ok() && record_.phase == Phase::kAdopting) WarnUnlessOk(Undo());
    return status;
  }

  absl::Status CallOff() {
    RETURN_IF_ERROR(Undo());
    reporter_.Say("The adoption of " + Quote(record_.directory) + " is called off.");
    return absl::OkStatus();
  }

  // In kAdopted. The original stays until the volume has proved to be there.
  absl::Status Settle() {
    ASSIGN_OR_RETURN(const bool mounted, IsMountedInPlace(record_));
    RETURN_IF_ERROR(DetachPrivateMount(record_));
    if (!site_.booting()) {
      RETURN_IF_ERROR(MountInPlace(record_, site_));
    } else if (!mounted) {
      RETURN_IF_ERROR(site_.SecurePlaceholder());
      RETURN_IF_ERROR(CheckVolumeIsPresent(record_));
    }
    return Annotate(
        RemoveSpare(record_, site_, reporter_),
        Quote(record_.directory) + " is adopted, but a spare copy stays until the next run");
  }

  // From kReleasing to no adoption at all, or else back to kAdopted.
  absl::Status GiveBack() {
    absl::Status status = MoveOut(record_, site_, reporter_);
    if (status.ok()) return FinishRelease();
    if (record_.phase != Phase::kReleasing) return status;
    absl::Status back = record_.Enter(Phase::kAdopted);
    if (back.ok()) back = Settle();
    if (back.message() != status.message()) WarnUnlessOk(back);
    return status;
  }

  absl::Status FinishRelease() {
    RETURN_IF_ERROR(FinishMoveOut(record_, site_));
    RETURN_IF_ERROR(Forget());
    reporter_.Say(Quote(record_.directory) + " is released.");
    return absl::OkStatus();
  }

  absl::Status Abandon() {
    RETURN_IF_ERROR(UnmountInPlace(record_));
    RETURN_IF_ERROR(DetachPrivateMount(record_));
    RETURN_IF_ERROR(site_.ClearAside());
    RETURN_IF_ERROR(site_.SecurePlaceholder());
    ASSIGN_OR_RETURN(const Node directory, site_.Directory());
    ASSIGN_OR_RETURN(const Placeholder placeholder, Placeholder::Open(directory));
    RETURN_IF_ERROR(placeholder.Unseal());
    RETURN_IF_ERROR(placeholder.RemoveNote());
    RETURN_IF_ERROR(Forget());
    reporter_.Say(absl::StrCat(Quote(record_.directory), " is empty and private now, and ",
                               Quote(record_.volume), " is left as it is."));
    return absl::OkStatus();
  }

 private:
  absl::Status Undo() {
    RETURN_IF_ERROR(DiscardDraft(record_, site_));
    return Forget();
  }

  absl::Status Forget() {
    if (record_.boot) RETURN_IF_ERROR(RemoveUnits(record_));
    if (record_.boot && !site_.booting()) WarnUnlessOk(ReloadUnits());
    return record_.Remove();
  }

  Record& record_;
  const Site& site_;
  Reporter& reporter_;
};

// Whether a move is left to the next boot. `unused` tells whether it could be made now.
absl::StatusOr<bool> ChooseNextBoot(const Record& record, const absl::Status& unused,
                                    Reporter& reporter) {
  if (unused.ok()) return false;
  if (ErrnoOf(unused) != EBUSY) return unused;
  if (!record.boot) return WithAdvice(unused, "end that use first");
  if (reporter.Ask(absl::StrCat(unused.message(), ".\nMove it early in the next boot?"))) {
    return true;
  }
  return WithAdvice(unused, "end that use, or give --next-boot to move it early in the next boot");
}

void SayAdopted(const Record& record, Reporter& reporter) {
  reporter.Say(absl::StrCat(Quote(record.directory), " is adopted, in the volume ",
                            Quote(record.volume), ". ",
                            record.boot ? "It is mounted at every boot."
                                        : "After a reboot, run this again to mount it."));
  if (record.boot && !SystemdIsRunning()) {
    Log(Severity::kWarning, "systemd is not running, and no other init mounts it at boot");
  }
}

// For a directory in kAdopted or kReleasing.
absl::Status AdoptAgain(Record record, const AdoptRequest& request, Reporter& reporter) {
  const std::string adopted = Quote(record.directory) + " is adopted already";
  if (!request.volume.empty()) {
    ASSIGN_OR_RETURN(const std::string volume, PlaceVolume(record, request.volume));
    if (volume != record.volume) {
      return Error(EEXIST, adopted + ", in " + Quote(record.volume), "release it first");
    }
  }
  if (request.size.value_or(record.size) != record.size) {
    return Error(EEXIST, adopted, "'alphafs resize' grows " + Quote(record.volume));
  }
  const bool new_options = !request.options.empty() && request.options != record.user_options;
  const bool new_units = request.boot && !record.boot && geteuid() == 0;
  if (new_options) record.user_options = request.options;
  if (new_units) record.boot = true;
  if (new_options || new_units) {
    RETURN_IF_ERROR(CheckHidesNothingNeeded(record));
    if (record.boot) RETURN_IF_ERROR(CheckUnitsArePossible(record));
    RETURN_IF_ERROR(record.Save());
  }
  RETURN_IF_ERROR(LeaveWorkingDirectory());
  ASSIGN_OR_RETURN(const Site site, Site::Open(record));
  ASSIGN_OR_RETURN(const bool was_mounted, IsMountedInPlace(record));
  if (record.phase == Phase::kReleasing) {
    RETURN_IF_ERROR(record.Enter(Phase::kAdopted));
    reporter.Say("The release of " + Quote(record.directory) + " is called off.");
  }
  if (record.boot) RETURN_IF_ERROR(InstallUnits(record));
  if (record.boot && was_mounted) RETURN_IF_ERROR(ReloadUnits());
  RETURN_IF_ERROR(Adoption(record, site, reporter).Settle());
  SayAdopted(record, reporter);
  if (new_options && was_mounted) reporter.Say("The options apply from the next mount on.");
  return absl::OkStatus();
}

// Checks all that can be known beforehand, and returns whether the move is left to the next boot.
absl::StatusOr<bool> Prepare(const Registry& registry, const AdoptRequest& request, Record& record,
                             Reporter& reporter) {
  record.size = request.size.value_or(record.size);
  if (!request.options.empty()) record.user_options = request.options;
  record.boot = request.boot;
  if (!request.volume.empty() || record.volume.empty()) {
    ASSIGN_OR_RETURN(record.volume, PlaceVolume(record, request.volume));
  }
  RETURN_IF_ERROR(LeaveWorkingDirectory());
  RETURN_IF_ERROR(PlanAdoption(registry, record));
  if (record.boot) RETURN_IF_ERROR(CheckUnitsArePossible(record));
  ASSIGN_OR_RETURN(const Node root, Node::Open(AT_FDCWD, record.directory, record.directory));
  ASSIGN_OR_RETURN(const Survey survey, SurveyMovableTree(root, reporter));
  RETURN_IF_ERROR(CheckGrantsNoPrivilege(record, survey));
  ASSIGN_OR_RETURN(const uint64_t size, ChooseVolumeSize(record, survey));
  WarnIfJournalsWillShrink(survey, size);
  absl::Status unused = CheckUnused(record.directory, record.directory);
  unused.Update(CheckNoFileIsOpen(record, survey));
  absl::StatusOr<bool> next_boot =
      request.next_boot ? true : ChooseNextBoot(record, unused, reporter);
  if (next_boot.ok() && !survey.linked_file.empty()) {
    Log(Severity::kWarning,
        absl::StrCat("files such as ", Quote(survey.linked_file), " have hard links outside ",
                     Quote(record.directory), ", which become separate files"));
  }
  return next_boot;
}

// `earlier` is a record in kAdopting. It stands if this request is refused.
absl::Status AdoptAnew(const Registry& registry, const std::string& directory,
                       const std::optional<Record>& earlier, const AdoptRequest& request,
                       Reporter& reporter) {
  if (earlier) {
    ASSIGN_OR_RETURN(const Site site, Site::Open(*earlier));
    RETURN_IF_ERROR(DiscardDraft(*earlier, site));
  }
  Record record = earlier ? *earlier : registry.NewRecord(directory);
  ASSIGN_OR_RETURN(const bool next_boot, Prepare(registry, request, record, reporter));
  ASSIGN_OR_RETURN(const Site site, Site::Open(record));
  if (earlier && earlier->boot && !record.boot) RETURN_IF_ERROR(RemoveUnits(*earlier));
  RETURN_IF_ERROR(record.Save());
  if (next_boot) {
    RETURN_IF_ERROR(InstallUnits(record));
    reporter.Say(Quote(directory) + " will be moved early in the next boot. Until then, " +
                 "'alphafs release' calls that off.");
    return absl::OkStatus();
  }
  Adoption adoption(record, site, reporter);
  RETURN_IF_ERROR(adoption.TakeIn());
  RETURN_IF_ERROR(adoption.Settle());
  SayAdopted(record, reporter);
  return absl::OkStatus();
}

// Checks what the mount, if there is one, shows beforehand, and returns whether the move is left to
// the next boot.
absl::StatusOr<bool> PrepareRelease(const ReleaseRequest& request, Record& record, const Site& site,
                                    Reporter& reporter) {
  if (request.next_boot && !record.boot) {
    return Error(EINVAL, Quote(record.directory) + " was adopted with --no-boot",
                 "leave out --next-boot");
  }
  ASSIGN_OR_RETURN(const bool mounted, IsMountedInPlace(record));
  if (!mounted) return request.next_boot;
  // A volume that has been deleted lasts only as long as its mount.
  if (const absl::Status present = CheckVolumeIsPresent(record); !present.ok()) {
    return WithAdvice(present, "copy the files elsewhere while they are still mounted");
  }
  RETURN_IF_ERROR(CheckNoMountsInside(record.directory));
  // The mount of a daemon that has died shows nothing.
  if (const auto root = Node::Open(AT_FDCWD, record.directory, record.directory);
      root.ok() && root->List().ok()) {
    ASSIGN_OR_RETURN(const Survey survey, SurveyMovableTree(*root, reporter));
    RETURN_IF_ERROR(RemoveSpare(record, site, reporter));
    RETURN_IF_ERROR(CheckRoomOnHost(record, site, survey));
  }
  if (request.next_boot) return true;
  return ChooseNextBoot(record, CheckUnused(record.directory, record.directory), reporter);
}

}  // namespace

absl::Status Adopt(const AdoptRequest& request, Reporter& reporter) {
  ASSIGN_OR_RETURN(const std::string directory, ResolveDirectory(request.directory));
  ASSIGN_OR_RETURN(const Registry registry, Registry::Lock(reporter));
  std::optional<Record> record = registry.Find(directory);
  if (record && record->phase == Phase::kReleased) {
    ASSIGN_OR_RETURN(const Site site, Site::Open(*record));
    RETURN_IF_ERROR(Adoption(*record, site, reporter).FinishRelease());
    return AdoptAnew(registry, directory, std::nullopt, request, reporter);
  }
  if (record && record->phase != Phase::kAdopting) return AdoptAgain(*record, request, reporter);
  return AdoptAnew(registry, directory, record, request, reporter);
}

absl::Status Release(const ReleaseRequest& request, Reporter& reporter) {
  ASSIGN_OR_RETURN(const std::string directory, ResolveDirectory(request.directory));
  ASSIGN_OR_RETURN(const Registry registry, Registry::Lock(reporter));
  std::optional<Record> record = registry.Find(directory);
  if (!record) {
    return Error(ENOENT, Quote(directory) + " is not adopted",
                 geteuid() == 0 ? "'alphafs adopt --list' lists what root has adopted"
                                : "if root has adopted it, only root can release it");
  }
  RETURN_IF_ERROR(LeaveWorkingDirectory());
  ASSIGN_OR_RETURN(const Site site, Site::Open(*record));
  Adoption adoption(*record, site, reporter);
  if (record->phase == Phase::kReleased) return adoption.FinishRelease();
  if (record->phase == Phase::kAdopting) return adoption.CallOff();
  if (request.abandon) return adoption.Abandon();
  ASSIGN_OR_RETURN(const bool next_boot, PrepareRelease(request, *record, site, reporter));
  RETURN_IF_ERROR(record->Enter(Phase::kReleasing));
  if (!next_boot) return adoption.GiveBack();
  reporter.Say(Quote(directory) + " will be released early in the next boot. Until then, " +
               "'alphafs adopt' calls that off.");
  return absl::OkStatus();
}

absl::Status Resume(const std::string& path, Reporter& reporter) {
  ASSIGN_OR_RETURN(const std::string directory, ResolveDirectory(path));
  ASSIGN_OR_RETURN(const Registry registry, Registry::Lock(reporter));
  std::optional<Record> record = registry.Find(directory);
  if (!record) return Error(ENOENT, "there is no record of an adoption of " + Quote(directory));
  RETURN_IF_ERROR(LeaveWorkingDirectory());
  ASSIGN_OR_RETURN(const Site site, Site::Open(*record, /*booting=*/true));
  Adoption adoption(*record, site, reporter);
  if (record->phase == Phase::kReleased) return adoption.FinishRelease();
  if (record->phase == Phase::kReleasing) {
    return Annotate(adoption.GiveBack(), "cannot release " + Quote(directory));
  }
  if (record->phase == Phase::kAdopting) {
    // systemd has planned this boot already, and would leave the volume unmounted.
    if (record->boot && !MountUnitIsEnabled(*record)) return adoption.CallOff();
    RETURN_IF_ERROR(DiscardDraft(*record, site));
    RETURN_IF_ERROR(Annotate(adoption.TakeIn(), "cannot adopt " + Quote(directory)));
    SayAdopted(*record, reporter);
  }
  return adoption.Settle();
}

}  // namespace alphafs::adopt
