#include "cache/sim/trace/trace.h"

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::StatusOr<std::vector<TraceEvent>> ReadAll(Trace& trace, size_t limit) {
  std::vector<TraceEvent> events;
  RETURN_IF_ERROR(trace.Read(limit + 1, events));
  if (events.size() > limit) {
    return Error(EFBIG,
                 absl::StrCat("the trace has more than ", limit,
                              " requests, which is all that fits in memory"),
                 "shorten it");
  }
  return events;
}

void AppendNativeLine(const TraceEvent& event, std::string& text) {
  text += !event.is_request() ? "D " : event.access() == Access::kWrite ? "W " : "R ";
  if (event.pages.ino != Ino{}) absl::StrAppend(&text, static_cast<uint64_t>(event.pages.ino), ":");
  absl::StrAppend(&text, event.pages.first);
  if (!event.is_request()) absl::StrAppend(&text, " ", event.pages.end);
  if (event.tenant != 0) absl::StrAppend(&text, " t", event.tenant);
  text += '\n';
}

}  // namespace alphafs
