// Reads a trace in any known format, compressed or not, in constant memory. A line that is neither
// a request, a comment, a header nor a title above one is an error: "FILE:LINE: cause".
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "cache/sim/trace/trace.h"

namespace alphafs {

struct TraceOptions {
  std::string format;  // If empty, the format is detected from the first lines.
  // By default what a recorded trace states, or kDefaultTracePageSize. Not 0.
  std::optional<uint64_t> page_size;
  std::string columns;  // If not empty, the trace is a table of these; see ColumnList.
};

std::vector<absl::string_view> TraceFormatNames();

// "-" is standard input.
absl::StatusOr<std::unique_ptr<Trace>> OpenTrace(const std::string& path,
                                                 const TraceOptions& options = {});

// The events of a file whose content is `bytes`, or an error if there are more than `limit`. Safe
// on any input.
absl::StatusOr<std::vector<TraceEvent>> ParseTrace(absl::string_view bytes,
                                                   const TraceOptions& options = {},
                                                   size_t limit = size_t{1} << 20);

// `name` as it is if that is safe to print, and otherwise quoted.
std::string PrintableName(absl::string_view name);

}  // namespace alphafs
