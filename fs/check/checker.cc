#include "fs/check/checker.h"

#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "fs/check/namespace_check.h"
#include "fs/check/paths.h"
#include "ftl/base/status.h"
#include "ftl/check/accounts.h"
#include "ftl/check/scrub.h"

namespace alphafs {
namespace {

// Whether to read every page. A repair ends with a check of its own, which then does the scrub.
enum class Scrubbing : uint8_t { kNo, kYes, kUnlessRepairFollows };

absl::Status FindDamagedFiles(const Inspection& inspection, const PageTotals& totals,
                              CheckReport& report) {
  ASSIGN_OR_RETURN(const auto damaged, Scrub(inspection, totals));
  report.scrubbed = true;
  if (damaged.empty()) return absl::OkStatus();
  std::vector<Ino> inodes;
  inodes.reserve(damaged.size());
  for (const auto& [ino, damage] : damaged) inodes.push_back(ino);
  ASSIGN_OR_RETURN(const Paths paths, Paths::Find(inspection, inodes));
  for (const auto& [ino, damage] : damaged) {
    report.damaged_files.push_back(
        {ino, paths.Of(ino), damage.pages, damage.first * inspection.ftl().geometry().page_size});
  }
  return absl::OkStatus();
}

absl::Status Inspect(Ftl& ftl, Scrubbing scrubbing, const CheckProgress& progress,
                     CheckReport& report) {
  Inspection inspection(ftl, Inspection::Mode::kCheck, report.problems, progress);
  ASSIGN_OR_RETURN(const PageTotals totals, CheckAccounts(inspection));
  ASSIGN_OR_RETURN(report.inodes, CheckNamespace(inspection));
  report.pages = totals.pages;
  report.used_bytes = totals.charged_bytes + totals.map_charge;
  report.capacity_bytes = ftl.geometry().capacity();
  const bool scrub = scrubbing == Scrubbing::kYes ||
                     (scrubbing == Scrubbing::kUnlessRepairFollows && report.problems.count == 0);
  return scrub && totals.complete ? FindDamagedFiles(inspection, totals, report) : absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<Ftl>> OpenForChecking(const Storage& storage) {
  return Ftl::Open(storage, {.read_only = true, .salvage = true, .background = false});
}

Problem LossOf(const std::string& salvaged) {
  return {salvaged,
          "keep the last state that map/ and the log still describe; every change made after it is "
          "lost for good, even if it was synced"};
}

// Reports the problems that opening the volume for writing would mend by itself. Returns the damage
// for which that gives up changes, or an empty string if it gives up none.
absl::StatusOr<std::string> NoteWhatOpeningMends(const Storage& storage, Ftl& ftl,
                                                 CheckReport& report) {
  int damaged = 0;
  RETURN_IF_ERROR(ReadSuperblock(*storage.device, &damaged).status());
  const bool has_three = ftl.geometry().holds_map();
  for (; damaged > 0; --damaged) {
    report.problems.Add(
        {absl::StrCat("one of the ", has_three ? "three" : "two", " superblocks is damaged"),
         has_three ? "copy it from another" : "copy it from the other"});
  }
  const FtlStats stats = ftl.Stats();
  report.was_closed = stats.was_clean;
  if (!stats.salvaged.empty()) report.problems.Add(LossOf(stats.salvaged));
  return stats.salvaged;
}

// Repairs the accounts and makes them durable, and only then the namespace, whose repairs go
// through the log. `reported_loss` is what the check found. A device that fails intermittently can
// show other damage now, which is then reported as well.
absl::Status Mend(const Storage& storage, const std::string& reported_loss,
                  const CheckProgress& progress, Problems& mended) {
  {
    ASSIGN_OR_RETURN(const auto ftl,
                     Ftl::Open(storage, {.salvage = !reported_loss.empty(), .background = false}));
    if (const std::string loss = ftl->Stats().salvaged; !loss.empty() && loss != reported_loss) {
      mended.Add(LossOf(loss));
    }
    Inspection inspection(*ftl, Inspection::Mode::kRepair, mended, progress);
    RETURN_IF_ERROR(CheckAccounts(inspection).status());
    RETURN_IF_ERROR(ftl->Close());
  }
  ASSIGN_OR_RETURN(const auto ftl, Ftl::Open(storage, {.background = false}));
  Inspection inspection(*ftl, Inspection::Mode::kRepair, mended, progress);
  RETURN_IF_ERROR(CheckNamespace(inspection).status());
  return ftl->Close();
}

}  // namespace

std::string CheckReport::ToString() const {
  std::string text;
  for (const Problem& problem : problems.listed) absl::StrAppend(&text, problem.fault, "\n");
  for (const DamagedFile& file : damaged_files) {
    absl::StrAppend(&text, Describe(file.ino), " ", Quote(file.path), " is damaged\n");
  }
  return text;
}

absl::StatusOr<CheckReport> CheckFilesystem(Ftl& ftl, const CheckOptions& options) {
  CheckReport report;
  RETURN_IF_ERROR(
      Inspect(ftl, options.scrub ? Scrubbing::kYes : Scrubbing::kNo, options.progress, report));
  return report;
}

absl::StatusOr<CheckReport> CheckVolume(const Storage& storage, const CheckOptions& options) {
  CheckReport report;
  ASSIGN_OR_RETURN(const auto ftl, OpenForChecking(storage));
  ASSIGN_OR_RETURN(const std::string loss, NoteWhatOpeningMends(storage, *ftl, report));
  RETURN_IF_ERROR(Inspect(*ftl, options.scrub || !loss.empty() ? Scrubbing::kYes : Scrubbing::kNo,
                          options.progress, report));
  return report;
}

absl::StatusOr<CheckReport> RepairVolume(const Storage& storage, const CheckOptions& options) {
  CheckReport before;
  ASSIGN_OR_RETURN(auto ftl, OpenForChecking(storage));
  ASSIGN_OR_RETURN(const std::string loss, NoteWhatOpeningMends(storage, *ftl, before));
  Problems mended = before.problems;
  RETURN_IF_ERROR(Inspect(*ftl, options.scrub ? Scrubbing::kUnlessRepairFollows : Scrubbing::kNo,
                          options.progress, before));
  if (before.problems.count == 0) return before;
  ftl.reset();

  RETURN_IF_ERROR(Mend(storage, loss, options.progress, mended));
  ASSIGN_OR_RETURN(CheckReport after,
                   CheckVolume(storage, {options.scrub || !loss.empty(), options.progress}));
  after.repaired = std::move(mended);
  return after;
}

}  // namespace alphafs
