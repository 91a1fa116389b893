#include "fs/check/checker.h"

#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "fs/check/loss_notes.h"
#include "fs/check/namespace_check.h"
#include "fs/check/paths.h"
#include "fs/core/schema.h"
#include "ftl/base/status.h"
#include "ftl/check/accounts.h"
#include "ftl/check/copies.h"
#include "ftl/check/salvage.h"
#include "ftl/check/scrub.h"
#include "ftl/check/shadow_device.h"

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

absl::StatusOr<PageTotals> Inspect(Ftl& ftl, Scrubbing scrubbing, const CheckProgress& progress,
                                   CheckReport& report) {
  Inspection inspection(ftl, Inspection::Mode::kCheck, report.problems, progress);
  ASSIGN_OR_RETURN(const PageTotals totals, CheckAccounts(inspection));
  ASSIGN_OR_RETURN(report.inodes, CheckNamespace(inspection));
  report.pages = totals.pages;
  report.used_bytes = totals.charged_bytes + totals.map_charge;
  report.capacity_bytes = ftl.geometry().capacity();
  const bool scrub = scrubbing == Scrubbing::kYes ||
                     (scrubbing == Scrubbing::kUnlessRepairFollows && report.problems.count == 0);
  if (scrub && totals.complete) RETURN_IF_ERROR(FindDamagedFiles(inspection, totals, report));
  return totals;
}

absl::StatusOr<std::unique_ptr<Ftl>> OpenForChecking(const Storage& storage) {
  return Ftl::Open(storage, {.read_only = true, .salvage = true, .background = false});
}

Problem LossOf(const std::string& salvaged) {
  return {salvaged,
          "keep the last state that the map and the log still describe; every change after it is "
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

// What the first look at a volume has found that its repair has to know.
struct Findings {
  std::string loss;           // Of NoteWhatOpeningMends.
  bool bad_copies = false;    // Of the map's blocks.
  bool salvaged_map = false;  // By this run, or by one that was cut off.
};

// Repairs the accounts and makes them durable, and only then the namespace, whose repairs go
// through the log. A device that fails intermittently can show other damage now than the check has
// found, which is then reported as well.
absl::Status Mend(const Storage& storage, const Findings& found, const CheckProgress& progress,
                  Problems& mended) {
  {
    const bool salvage = !found.loss.empty() || found.salvaged_map;
    ASSIGN_OR_RETURN(const auto ftl, Ftl::Open(storage, {.salvage = salvage, .background = false}));
    if (const std::string loss = ftl->Stats().salvaged; !loss.empty() && loss != found.loss) {
      mended.Add(LossOf(loss));
    }
    if (found.bad_copies) MendCopies(*ftl);
    Problems expected;  // A salvage leaves the accounts to be recounted.
    Inspection inspection(*ftl, Inspection::Mode::kRepair, found.salvaged_map ? expected : mended,
                          progress);
    RETURN_IF_ERROR(CheckAccounts(inspection).status());
    RETURN_IF_ERROR(ftl->Close());
  }
  ASSIGN_OR_RETURN(const auto ftl,
                   Ftl::Open(storage, {.salvage = found.salvaged_map, .background = false}));
  if (found.salvaged_map) RETURN_IF_ERROR(ConfirmLosses(*ftl, progress));
  Inspection inspection(*ftl, Inspection::Mode::kRepair, mended, progress);
  RETURN_IF_ERROR(CheckNamespace(inspection).status());
  return ftl->Close();
}

absl::Status FinishSalvage(const Storage& storage, const CheckProgress& progress,
                           Problems& mended) {
  ASSIGN_OR_RETURN(const auto ftl, Ftl::Open(storage, {.salvage = true, .background = false}));
  RETURN_IF_ERROR(ListLosses(*ftl, progress, mended));
  RETURN_IF_ERROR(RemoveLossNotes(*ftl));
  return ftl->Close();
}

// Checks a volume whose map has no lost block.
absl::StatusOr<CheckReport> Examine(const Storage& storage, Ftl& ftl, const MapDamage& damage,
                                    const CheckOptions& options) {
  CheckReport report;
  ASSIGN_OR_RETURN(const std::string loss, NoteWhatOpeningMends(storage, ftl, report));
  NoteBadCopies(damage, report.was_closed, report.problems);
  const Scrubbing scrubbing = options.scrub || !loss.empty() ? Scrubbing::kYes : Scrubbing::kNo;
  RETURN_IF_ERROR(Inspect(ftl, scrubbing, options.progress, report).status());
  return report;
}

absl::StatusOr<CheckReport> ExamineAfterRepair(const Storage& storage,
                                               const CheckOptions& options) {
  ASSIGN_OR_RETURN(const MapDamage damage, CompareCopies(*storage.device, options.progress));
  ASSIGN_OR_RETURN(const auto ftl, OpenForChecking(storage));
  ASSIGN_OR_RETURN(CheckReport report, Examine(storage, *ftl, damage, options));
  NoteLostBlocks(damage, report.problems);
  return report;
}

absl::StatusOr<CheckReport> Repair(const Storage& storage, const MapDamage& damage,
                                   const CheckOptions& options) {
  CheckReport before;
  if (damage.lost_blocks > 0) {
    NoteLostBlocks(damage, before.problems);
    RETURN_IF_ERROR(
        SalvageMap(*storage.device, {.inode = kInodeKey, .entry = kEntryKey}, options.progress));
  }
  ASSIGN_OR_RETURN(auto ftl, OpenForChecking(storage));
  Findings found{.bad_copies = damage.bad_copies > 0};
  ASSIGN_OR_RETURN(found.salvaged_map, HasLossNotes(*ftl));
  if (found.salvaged_map && damage.lost_blocks == 0) {
    before.problems.Add({"a repair of the map was cut off", "finish it"});
  }
  ASSIGN_OR_RETURN(found.loss, NoteWhatOpeningMends(storage, *ftl, before));
  NoteBadCopies(damage, before.was_closed, before.problems);
  Problems mended = before.problems;
  bool scrub = options.scrub || !found.loss.empty() || found.salvaged_map;
  if (!found.salvaged_map) {
    const Scrubbing scrubbing = options.scrub ? Scrubbing::kUnlessRepairFollows : Scrubbing::kNo;
    ASSIGN_OR_RETURN(const PageTotals totals, Inspect(*ftl, scrubbing, options.progress, before));
    if (before.problems.count == 0) return before;
    scrub |= !totals.complete;
  }
  ftl.reset();

  RETURN_IF_ERROR(Mend(storage, found, options.progress, mended));
  ASSIGN_OR_RETURN(CheckReport after, ExamineAfterRepair(storage, {scrub, options.progress}));
  // Last of all, so that what is lost is still on record if the scrub is cut off.
  if (found.salvaged_map) RETURN_IF_ERROR(FinishSalvage(storage, options.progress, mended));
  after.repaired = std::move(mended);
  return after;
}

// Only a repair can tell what a lost part of the map held, so this makes one in memory.
absl::StatusOr<CheckReport> RehearseRepair(Device& device, const MapDamage& damage,
                                           const CheckOptions& options) {
  ShadowDevice shadow(device);
  ASSIGN_OR_RETURN(CheckReport report, Repair({.device = &shadow}, damage, options));
  report.problems = std::exchange(report.repaired, {});
  return report;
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
      Inspect(ftl, options.scrub ? Scrubbing::kYes : Scrubbing::kNo, options.progress, report)
          .status());
  return report;
}

absl::StatusOr<CheckReport> CheckVolume(const Storage& storage, const CheckOptions& options) {
  ASSIGN_OR_RETURN(const MapDamage damage, CompareCopies(*storage.device, options.progress));
  if (damage.lost_blocks == 0) {
    ASSIGN_OR_RETURN(const auto ftl, OpenForChecking(storage));
    ASSIGN_OR_RETURN(const bool half_repaired, HasLossNotes(*ftl));
    if (!half_repaired) return Examine(storage, *ftl, damage, options);
  }
  return RehearseRepair(*storage.device, damage, options);
}

absl::StatusOr<CheckReport> RepairVolume(const Storage& storage, const CheckOptions& options) {
  ASSIGN_OR_RETURN(const MapDamage damage, CompareCopies(*storage.device, options.progress));
  return Repair(storage, damage, options);
}

}  // namespace alphafs
