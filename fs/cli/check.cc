#include <memory>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/check/checker.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/progress.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The exit codes of fsck(8).
constexpr int kFsckClean = 0;
constexpr int kFsckCorrected = 1;
constexpr int kFsckUncorrected = 4;
constexpr int kFsckFailure = 8;
constexpr int kFsckUsage = 16;

struct CheckArguments {
  std::string volume;
  bool scrub = false;
  bool repair = false;
};

std::string Counted(uint64_t count, absl::string_view noun) {
  return absl::StrCat(count, " ", noun, count == 1 ? "" : "s");
}

void PrintProblems(const Problems& problems, absl::string_view heading) {
  for (const Problem& problem : problems.listed) {
    absl::PrintF("%s: %s (repair: %s)\n", heading, problem.fault, problem.remedy);
  }
  if (problems.count > problems.listed.size()) {
    absl::PrintF("%s: %d more\n", heading, problems.count - problems.listed.size());
  }
}

std::string Verdict(const CheckReport& report, const CheckArguments& arguments) {
  std::string verdict;
  if (report.repaired.count > 0) verdict = Counted(report.repaired.count, "problem") + " fixed; ";
  if (report.problems.count > 0) {
    absl::StrAppend(&verdict, Counted(report.problems.count, "problem"),
                    arguments.repair ? " left; mount it with -o ro and copy the files out; "
                                     : "; run 'alphafs check --repair'; ");
  }
  if (!report.damaged_files.empty()) {
    absl::StrAppend(&verdict, Counted(report.damaged_files.size(), "damaged file"),
                    " to restore or delete; ");
  }
  if (report.clean()) verdict += report.scrubbed ? "clean, and every page is intact; " : "clean; ";
  return verdict;
}

void PrintReport(const CheckReport& report, const CheckArguments& arguments) {
  PrintProblems(report.repaired, "fixed");
  PrintProblems(report.problems, "problem");
  for (const DamagedFile& file : report.damaged_files) {
    absl::PrintF("damaged: %s: %s, from byte %d\n",
                 file.path.empty() ? Describe(file.ino) + ", which has no name" : Quote(file.path),
                 Counted(file.pages, "unreadable page"), file.first_offset);
  }
  if (!report.was_closed) {
    absl::PrintF("note: the volume was not unmounted; the next mount replays its log\n");
  }
  absl::PrintF("%s: %s%s, %s of %s used\n", Quote(arguments.volume), Verdict(report, arguments),
               Counted(report.inodes, "inode"), HumanSize(report.used_bytes),
               HumanSize(report.capacity_bytes));
}

// Gives a truncated backing file its length back, and returns how many bytes were missing.
absl::StatusOr<uint64_t> RestoreLength(FileDevice& device) {
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(device));
  if (device.size() >= superblock.geometry.size) return 0;
  const uint64_t missing = superblock.geometry.size - device.size();
  RETURN_IF_ERROR(device.Resize(superblock.geometry.size, superblock.geometry.segment_size));
  return missing;
}

absl::StatusOr<CheckReport> CheckOrRepair(const Volume& volume, const CheckArguments& arguments) {
  Progress progress;
  CheckOptions options{.scrub = arguments.scrub,
                       .progress = [&](absl::string_view stage, uint64_t done, uint64_t total) {
                         progress.Update(stage, done, total);
                       }};
  if (!arguments.repair) return CheckVolume(volume.storage(), options);
  ASSIGN_OR_RETURN(const uint64_t missing, RestoreLength(volume.device()));
  options.scrub |= missing > 0;
  ASSIGN_OR_RETURN(CheckReport report, RepairVolume(volume.storage(), options));
  if (missing > 0) {
    report.repaired.Add({absl::StrCat("data lacks its last ", HumanSize(missing)),
                         "extend it; what was stored there is lost"});
  }
  return report;
}

int Check(const CheckArguments& arguments) {
  const absl::StatusOr<Volume> volume =
      OpenVolume(arguments.volume, arguments.repair ? OpenMode::kReadWrite : OpenMode::kReadOnly);
  if (!volume.ok()) return Finish(volume.status(), kFsckFailure);
  const absl::StatusOr<CheckReport> report = CheckOrRepair(*volume, arguments);
  if (!report.ok()) {
    const int error = ErrnoOf(report.status());
    return Finish(ExplainFailure("check", arguments.volume, report.status(),
                                 "restore a backup, or try -o ro to copy files out"),
                  error == EUCLEAN || error == EIO ? kFsckUncorrected : kFsckFailure);
  }
  PrintReport(*report, arguments);
  if (const absl::Status printed = FlushOutput(); !printed.ok()) {
    return Finish(printed, kFsckFailure);
  }
  if (!report->clean()) return kFsckUncorrected;
  return report->repaired.count > 0 ? kFsckCorrected : kFsckClean;
}

}  // namespace

Command CheckCommand() {
  auto arguments = std::make_shared<CheckArguments>();
  return {
      .name = "check",
      .summary = "Check or repair a volume that is not mounted",
      .example =
          "alphafs check /srv/volume --scrub\n\n"
          "Exit codes:\n"
          "  0 clean, 1 repaired, 4 problems or damaged files are left, 8 could not check,\n"
          "  16 wrong usage",
      .arguments =
          {
              {"VOLUME", &arguments->volume, kVolumeHelp, "", true},
              {"--scrub", &arguments->scrub, "Also read every page, and name the damaged files"},
              {"--repair", &arguments->repair, "Fix what is found; without it nothing is written"},
          },
      .run = [arguments] { return Check(*arguments); },
      .usage_exit_code = kFsckUsage,
  };
}

}  // namespace alphafs
