// The copy is made while the original is still in place, so that the directory is out of use only
// for a moment. Then the original goes aside, where no program can open it any more. If it has not
// changed since before the copy, the copy stands. Otherwise it is made again from there.
#include "fs/adopt/move_in.h"

#include <chrono>
#include <thread>

#include "absl/strings/str_cat.h"
#include "fs/adopt/adopted_volume.h"
#include "fs/adopt/mounts.h"
#include "fs/adopt/plan.h"
#include "fs/adopt/subprocess.h"
#include "fs/adopt/tree.h"
#include "fs/adopt/users.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs::adopt {
namespace {

absl::Status FillVolume(const Record& record, const Node& original, const Survey& survey,
                        Reporter& reporter) {
  ASSIGN_OR_RETURN(const Node copy, MountPrivately(record, OpenMode::kReadWrite));
  RETURN_IF_ERROR(CopyTree(original, copy, Meter(reporter, "Copying", survey.work())));
  return FlushPrivateMount(copy);
}

// The copy is read by a new daemon, and so from the storage.
absl::Status MakeVerifiedCopy(const Record& record, const Node& original, const Survey& survey,
                              Reporter& reporter) {
  RETURN_IF_ERROR(RemoveVolume(record));
  ASSIGN_OR_RETURN(const uint64_t size, ChooseVolumeSize(record, survey));
  reporter.Say(absl::StrCat("Copying ", survey.Describe(), " from ", Quote(record.directory),
                            " into a volume of ", HumanSize(size), "."));
  RETURN_IF_ERROR(MakeVolume(record, size));
  RETURN_IF_ERROR(FillVolume(record, original, survey, reporter));
  RETURN_IF_ERROR(RunAlphafs({"check", "--", record.volume}));
  ASSIGN_OR_RETURN(const Node copy, MountPrivately(record, OpenMode::kReadOnly));
  return CompareTrees(original, copy, Meter(reporter, "Verifying", survey.work()));
}

// Whether the host's timestamps may be too coarse to show a change.
bool HasCoarseTimes(const Node& node) { return node.info().st_ctim.tv_nsec % 10'000'000 == 0; }

// Surveys the original once it is aside. A program that was just appending a line gets a moment
// to finish.
absl::StatusOr<Survey> SurveyOnceUnused(const Record& record, const Node& original,
                                        Reporter& reporter) {
  constexpr int kMaxAttempts = 3;
  constexpr std::chrono::milliseconds kPause{300};
  for (int attempt = 1;; ++attempt) {
    // Whoever is not seen here can no longer open anything, so the survey sees all that they did.
    absl::Status unused = CheckUnused(record.aside(), record.directory);
    if (unused.ok()) {
      ASSIGN_OR_RETURN(Survey survey, SurveyMovableTree(original, reporter));
      unused = CheckNoFileIsOpen(record, survey);
      if (unused.ok()) return survey;
    }
    if (attempt == kMaxAttempts) return unused;
    std::this_thread::sleep_for(kPause);
  }
}

}  // namespace

absl::Status CheckNoFileIsOpen(const Record& record, const Survey& survey) {
  if (survey.open_file.empty()) return absl::OkStatus();
  return Error(EBUSY, absl::StrCat(Quote(record.directory), " is in use by something that has ",
                                   Quote(survey.open_file), " open"));
}

absl::Status DiscardDraft(const Record& record, const Site& site) {
  RETURN_IF_ERROR(site.PutTreeInPlace());
  RETURN_IF_ERROR(DetachPrivateMount(record));
  return RemoveVolume(record);
}

absl::Status MoveIn(Record& record, const Site& site, Reporter& reporter) {
  ASSIGN_OR_RETURN(const Node original, site.Directory());
  if (!original.is_directory()) return original.Failure("adopt", ENOTDIR);
  RETURN_IF_ERROR(CheckNoMountsInside(record.directory));
  ASSIGN_OR_RETURN(const Survey before, SurveyMovableTree(original, reporter));
  // A program that has a file mapped now could change it without a trace in its times.
  bool copied = !HasCoarseTimes(original) && before.open_file.empty();
  if (absl::Status status =
          copied ? MakeVerifiedCopy(record, original, before, reporter) : absl::OkStatus();
      !status.ok()) {
    if (ErrnoOf(status) == EINTR) return status;
    ASSIGN_OR_RETURN(const Survey since, SurveyMovableTree(original, reporter));
    if (since.fingerprint == before.fingerprint) return status;
    copied = false;
  }

  RETURN_IF_ERROR(site.PutTreeAside());
  ASSIGN_OR_RETURN(const Node aside, site.Aside());
  if (aside.info().st_ino != original.info().st_ino) {
    return Error(EAGAIN, Quote(record.directory) + " was replaced while it was being copied");
  }
  RETURN_IF_ERROR(CheckNoMountsInside(record.aside()));
  ASSIGN_OR_RETURN(const Survey after, SurveyOnceUnused(record, original, reporter));
  if (!copied || after.fingerprint != before.fingerprint) {
    reporter.Say(Quote(record.directory) + " is locked for the copy, so that nothing changes it.");
    RETURN_IF_ERROR(MakeVerifiedCopy(record, original, after, reporter));
  }
  record.spare_inode = original.info().st_ino;
  record.spare_fingerprint = after.fingerprint;
  RETURN_IF_ERROR(record.Save());
  return record.Enter(Phase::kAdopted);
}

}  // namespace alphafs::adopt
