#include "fs/cli/sim_arguments.h"

#include <algorithm>
#include <bit>
#include <cstdio>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "cache/sim/trace/table.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxThreads = 1024;
constexpr uint64_t kMaxHistory = 1 << 20;
constexpr uint64_t kMaxRuns = 4096;
constexpr uint64_t kMinTracePageSize = 512;

// The items of a list that may be separated by commas, repeated, or both; without duplicates.
std::vector<std::string> ListItems(const std::vector<std::string>& given,
                                   absl::string_view fallback) {
  const std::string list = given.empty() ? std::string(fallback) : absl::StrJoin(given, ",");
  std::vector<std::string> items;
  for (const absl::string_view part : absl::StrSplit(list, ',')) {
    const std::string item(absl::StripAsciiWhitespace(part));
    if (std::ranges::find(items, item) == items.end()) items.push_back(item);
  }
  return items;
}

absl::StatusOr<uint64_t> ParseNumberOption(absl::string_view option, absl::string_view text,
                                           uint64_t min, uint64_t max) {
  uint64_t number = 0;
  if (absl::SimpleAtoi(text, &number) && number >= min && number <= max) return number;
  return Error(EINVAL, absl::StrFormat("%s: %s is not a whole number from %d to %d", option,
                                       Quote(text), min, max));
}

// Leaves `number` alone if the option was not given.
absl::Status SetNumber(absl::string_view option, absl::string_view text, uint64_t min, uint64_t max,
                       uint64_t& number) {
  if (text.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(number, ParseNumberOption(option, text, min, max));
  return absl::OkStatus();
}

absl::StatusOr<std::string> ParseChoiceOption(absl::string_view option, absl::string_view text,
                                              absl::Span<const absl::string_view> names) {
  std::string name = absl::AsciiStrToLower(text);
  if (std::ranges::find(names, name) != names.end()) return name;
  return Error(EINVAL, absl::StrCat(option, ": ", Quote(text), " is not one of ",
                                    absl::StrJoin(names, ", ")));
}

absl::Status CheckCombination(const SimArguments& a) {
  const bool share = !a.shares.empty();
  const bool model = share || a.green;
  struct Fault {
    bool found;
    absl::string_view cause;
    absl::string_view advice;  // May be empty.
  };
  const Fault faults[] = {
      {a.traces.empty() && a.generators.empty(),
       "name a TRACE, - for standard input, or a generator with --generate"},
      {std::ranges::count(a.traces, "-") > 1, "standard input can be read only once"},
      {a.json && a.csv, "choose one of --json and --csv"},
      {share && a.green, "choose one of --share and --green"},
      {model && !(a.policies.empty() && a.alphas.empty() && a.history.empty()),
       "--share and --green run LRU a page at a time", "leave out --policy, --alpha and --history"},
      {!model && !a.miss_cost.empty(), "--miss-cost needs --share or --green"},
      {!share && a.per_tenant, "--per-tenant needs --share"},
      {!a.green && !a.green_range.empty(), "--green-range needs --green"},
      {a.dump && (model || a.json || a.csv || !a.report.empty()), "--dump prints only the trace",
       "leave out --share, --green, --json, --csv and --report"},
      {a.dump && a.traces.size() + a.generators.size() > 1, "--dump takes one trace"},
  };
  for (const auto& [found, cause, advice] : faults) {
    if (found) return advice.empty() ? Error(EINVAL, cause) : Error(EINVAL, cause, advice);
  }
  return absl::OkStatus();
}

absl::Status ParseWorkloads(const SimArguments& arguments, Study& study) {
  for (const std::string& path : arguments.traces) {
    const bool unique = std::ranges::count(arguments.traces, BaseName(path), BaseName) == 1;
    study.workloads.push_back({path == "-" ? "stdin" : unique ? BaseName(path) : path, path});
  }
  for (const std::string& text : arguments.generators) {
    const absl::StatusOr<GeneratorSpec> spec = ParseGenerator(text);
    RETURN_IF_ERROR(Annotate(spec.status(), "--generate"));
    study.workloads.push_back({.name = text, .generator = *spec});
  }
  if (!arguments.format.empty()) {
    ASSIGN_OR_RETURN(study.trace.format,
                     ParseChoiceOption("--format", arguments.format, TraceFormatNames()));
  }
  if (!arguments.columns.empty() && !arguments.format.empty() &&
      study.trace.format != kTableFormat) {
    return Error(EINVAL, "--columns describes a table", "leave out --format");
  }
  RETURN_IF_ERROR(Annotate(ColumnList::Parse(arguments.columns).status(), "--columns"));
  study.trace.columns = arguments.columns;
  if (arguments.page_size.empty()) return absl::OkStatus();
  const uint64_t size = ParseSize(arguments.page_size).value_or(0);
  if (!std::has_single_bit(size) || size < kMinTracePageSize || size > kGiB) {
    return Error(EINVAL, absl::StrCat("--page-size: ", Quote(arguments.page_size),
                                      " is not a power of two from 512 to 1G"));
  }
  study.trace.page_size = size;
  return absl::OkStatus();
}

absl::Status ParseCaches(const SimArguments& arguments, Study& study) {
  const bool one_size = arguments.green || arguments.dump || !arguments.shares.empty();
  for (const std::string& item :
       ListItems(arguments.pages, one_size ? "256M" : "16M,64M,256M,1G")) {
    const absl::StatusOr<uint64_t> amount = ParseSize(item);
    RETURN_IF_ERROR(Annotate(amount.status(), "--pages"));
    study.sizes.push_back({*amount, !absl::ascii_isdigit(item.back())});
    if (study.sizes.back().in_bytes) continue;
    RETURN_IF_ERROR(ParseNumberOption("--pages", item, 2, kMaxSimulatedPages).status());
  }
  for (const std::string& item : ListItems(arguments.alphas, "256")) {
    ASSIGN_OR_RETURN(study.alphas.emplace_back(),
                     ParseNumberOption("--alpha", item, 1, kMaxSimulatedPages));
  }
  std::vector<absl::string_view> names(PolicyNames().begin(), PolicyNames().end());
  names.push_back(kMinPolicy);
  for (const std::string& item : ListItems(arguments.policies, absl::StrJoin(PolicyNames(), ","))) {
    ASSIGN_OR_RETURN(study.policies.emplace_back(), ParseChoiceOption("--policy", item, names));
  }
  if (study.sizes.size() * study.alphas.size() * study.policies.size() > kMaxRuns) {
    return Error(EINVAL, absl::StrCat("these lists make more than ", kMaxRuns, " runs"),
                 "split them");
  }
  if (arguments.history == "unbounded") {
    study.history = kUnboundedHistory;
    return absl::OkStatus();
  }
  const absl::Status status =
      SetNumber("--history", arguments.history, 1, kMaxHistory, study.history);
  return status.ok() ? status : Error(EINVAL, absl::StrCat(status.message(), ", or 'unbounded'"));
}

}  // namespace

void AddCommonOptions(SimArguments& arguments, Command& command) {
  command.arguments.insert(
      command.arguments.end(),
      {{"--format", &arguments.format,
        absl::StrCat("One of ", absl::StrJoin(TraceFormatNames(), ", "), " (default: recognized)"),
        "NAME"},
       {"--columns", &arguments.columns,
        "Of any other table: op, offset:UNIT, size:UNIT, device, or - to skip one. Give them in "
        "order, as in -,op:0/1,offset:sectors,size:bytes, or as in size:4K=HEADING,op=3",
        "LIST"},
       {"--page-size", &arguments.page_size, "For traces of byte ranges (default: 4K)", "SIZE"},
       {"--seed", &arguments.seed, "Of all that is random (default: 0)", "N"},
       {"--threads", &arguments.threads, "How many to use (default: one for each core)", "N"},
       {"--json", &arguments.json, "Print an array with an object for each row"},
       {"--csv", &arguments.csv, "Print comma-separated values"}});
}

absl::StatusOr<Study> ParseStudy(const SimArguments& arguments) {
  RETURN_IF_ERROR(CheckCombination(arguments));
  Study study;
  RETURN_IF_ERROR(ParseWorkloads(arguments, study));
  RETURN_IF_ERROR(ParseCaches(arguments, study));
  if (!arguments.shares.empty()) {
    for (const std::string& item : ListItems(arguments.shares, "")) {
      ASSIGN_OR_RETURN(const std::string name,
                       ParseChoiceOption("--share", item, ShareModeNames()));
      study.shares.push_back(*ParseShareMode(name));
    }
  }
  RETURN_IF_ERROR(SetNumber("--miss-cost", arguments.miss_cost, 2, kMaxMissCost, study.miss_cost));
  RETURN_IF_ERROR(
      SetNumber("--green-range", arguments.green_range, 1, kMaxSimulatedPages, study.green_range));
  RETURN_IF_ERROR(SetNumber("--seed", arguments.seed, 0, UINT64_MAX, study.seed));
  uint64_t threads = AvailableCores();
  RETURN_IF_ERROR(SetNumber("--threads", arguments.threads, 1, kMaxThreads, threads));
  study.workers.threads = threads;
  return study;
}

StudyProgress::StudyProgress(Study& study) {
  study.workers.progress = [this](absl::string_view label, uint64_t done, uint64_t total) {
    progress_.Update(label, done, total);
  };
  SetLogSink([this](Severity, absl::string_view message) {
    progress_.Erase();
    absl::FPrintF(stderr, "alphafs: %s\n", message);
  });
}

StudyProgress::~StudyProgress() { SetLogSink({}); }

absl::Status PrintReport(const Report& report, const SimArguments& arguments) {
  return Print((arguments.json ? FormatJson : arguments.csv ? FormatCsv : FormatText)(report));
}

}  // namespace alphafs
