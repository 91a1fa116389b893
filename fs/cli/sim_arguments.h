// The arguments of `sim` as they were typed, and what they mean. `advise` takes some of them.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cache/sim/report/report.h"
#include "cache/sim/study.h"
#include "fs/cli/command.h"
#include "fs/cli/progress.h"

namespace alphafs {

struct SimArguments {
  std::vector<std::string> traces;
  std::vector<std::string> generators;
  std::vector<std::string> policies;
  std::vector<std::string> pages;
  std::vector<std::string> alphas;
  std::vector<std::string> shares;
  std::string history;
  std::string miss_cost;
  std::string green_range;
  std::string format;
  std::string columns;
  std::string page_size;
  std::string seed;
  std::string threads;
  std::string report;
  bool green = false;
  bool per_tenant = false;
  bool dump = false;
  bool json = false;
  bool csv = false;
};

// Adds the options that both commands have: how to read, run and print.
void AddCommonOptions(SimArguments& arguments, Command& command);

// Fails if the arguments are wrong whatever the traces hold.
absl::StatusOr<Study> ParseStudy(const SimArguments& arguments);

// While this object lives, it shows the study's progress, and erases that line before a warning.
class StudyProgress {
 public:
  explicit StudyProgress(Study& study);
  ~StudyProgress();
  StudyProgress(const StudyProgress&) = delete;
  StudyProgress& operator=(const StudyProgress&) = delete;

 private:
  Progress progress_;
};

// Prints a table, CSV or JSON, as the arguments ask.
absl::Status PrintReport(const Report& report, const SimArguments& arguments);

}  // namespace alphafs
