// blkparse's default output: "8,0  3  1  0.000000000  697  Q  WS 223490 + 8 [kjournald]".
//
// A request shows up once at each stage of its life. Only the earliest stage that the trace has is
// counted: queued, or else issued, or else completed.
#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "cache/sim/trace/format.h"
#include "cache/sim/trace/lines.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

enum Field : size_t {
  kDevice,
  kCpu,
  kSequence,
  kTime,
  kPid,
  kAction,
  kFlags,
  kSector,
  kPlus,
  kCount
};

constexpr absl::string_view kStages = "QDC";
constexpr absl::string_view kOtherActions = "ABFGIMNPRSTUXZ";

// Whether this is one of the lines that blkparse prints around the events.
bool IsSummary(Fields fields) {
  static constexpr absl::string_view kStarts[] = {
      "Input file ",      "Total (",          "Reads Queued:",  "Read Dispatches:",
      "Reads Requeued:",  "Reads Completed:", "Read Merges:",   "Read depth:",
      "PC Reads Queued:", "PC Read Disp.:",   "PC Reads Req.:", "PC Reads Compl.:",
      "IO unplugs:",      "Throughput (",     "Events (",       "Skips:",
      "Trace started at "};
  const std::string line = absl::StrJoin(fields, " ");
  if (absl::StartsWithIgnoreCase(line, "CPU") && absl::EndsWith(line, "):")) return true;
  return std::any_of(std::begin(kStarts), std::end(kStarts), [&](absl::string_view start) {
    return absl::StartsWithIgnoreCase(line, start);
  });
}

bool IsDevice(absl::string_view field) {
  const size_t comma = field.find(',');
  return comma != absl::string_view::npos && ParseNumber(field.substr(0, comma), "major").ok() &&
         ParseNumber(field.substr(comma + 1), "minor").ok();
}

// Flushes and SCSI commands name no sectors: after the flags come at most a number and then a
// bracket or a parenthesis.
bool NamesNoSectors(Fields fields) {
  const auto opens = [&](size_t i) {
    return i < fields.size() &&
           (absl::StartsWith(fields[i], "[") || absl::StartsWith(fields[i], "("));
  };
  return opens(kSector) || opens(kPlus);
}

}  // namespace

ParsedLine ParseBlkparseLine(Fields fields, ParseState& state) {
  if (fields.size() <= kFlags || !IsDevice(fields[kDevice])) {
    if (IsSummary(fields)) return kNoRequest;
    return Error(EINVAL, "expected MAJOR,MINOR CPU SEQUENCE TIME PID ACTION RWBS SECTOR + COUNT");
  }
  const std::string action = absl::AsciiStrToUpper(fields[kAction]);
  if (action == "UT" || (action.size() == 1 && absl::StrContains(kOtherActions, action))) {
    return kNoRequest;
  }
  const size_t stage = action.size() == 1 ? kStages.find(action[0]) : absl::string_view::npos;
  if (stage == absl::string_view::npos) {
    return Error(EINVAL,
                 absl::StrCat(Excerpt(fields[kAction]), " is not one of blkparse's actions"));
  }
  const std::string flags = absl::AsciiStrToUpper(fields[kFlags]);
  if (flags.empty() || flags.find_first_not_of("RWDNFASMBEU") != std::string::npos) {
    return Error(EINVAL, absl::StrCat(Excerpt(fields[kFlags]), " is not an RWBS field such as WS"));
  }
  const size_t operation = flags.find_first_of("RWD");
  if (operation == std::string::npos || NamesNoSectors(fields)) return kNoRequest;
  if (fields.size() <= kCount || fields[kPlus] != "+") {
    return Error(EINVAL, "expected SECTOR + COUNT after the RWBS field");
  }
  ASSIGN_OR_RETURN(const uint64_t sector, ParseNumber(fields[kSector], "sector"));
  ASSIGN_OR_RETURN(const uint64_t count, ParseNumber(fields[kCount], "sector count"));
  if (count > UINT64_MAX / kTraceSectorBytes) return Error(ERANGE, "the sector count is too large");

  state.blkparse_stage = std::min(state.blkparse_stage, stage);
  if (stage != state.blkparse_stage) return kNoRequest;
  using enum TraceEvent::Kind;
  const auto kind = flags[operation] == 'R' ? kRead : flags[operation] == 'W' ? kWrite : kDelete;
  return ByteRange(kind, FileNamed(fields[kDevice], state), sector, kTraceSectorBytes,
                   count * kTraceSectorBytes, state);
}

}  // namespace alphafs
