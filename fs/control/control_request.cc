#include "fs/control/control_request.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/control/spelling.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// In the order of Action.
constexpr absl::string_view kActionNames[] = {"flush", "clean", "drop_cache"};

// Room for the longest path, and a bound on what a refusal adds to the log.
constexpr size_t kMaxLineLength = 4200;

bool IsSkipped(absl::string_view line) {
  line = absl::StripLeadingAsciiWhitespace(line);
  return line.empty() || line[0] == '#';
}

absl::Status ParseLine(absl::string_view line, ControlRequest& request) {
  if (line.size() > kMaxLineLength) {
    return Error(EINVAL, absl::StrCat("a line is longer than ", kMaxLineLength, " bytes"));
  }
  const auto* const action = std::ranges::find(kActionNames, line);
  if (action != std::end(kActionNames)) {
    request.actions.push_back(static_cast<Action>(action - kActionNames));
    return absl::OkStatus();
  }
  absl::Status status = ApplyOption(line, Stage::kMounted, request.options);
  if (status.ok()) return status;
  const std::string suggestion = SuggestSpelling(line, kActionNames);
  if (suggestion.empty()) return status;
  return Error(EINVAL, "unknown action " + Quote(line), suggestion);
}

uint64_t DefaultCacheSize(MountOptions options, uint32_t page_size) {
  options.cache_size.reset();
  return options.CacheSize(page_size);
}

// A cache of the default size grows with α, as it does when mounting.
void GrowDefaultCache(const MountOptions& in_force, MountOptions& wanted, uint32_t page_size) {
  const uint64_t size = DefaultCacheSize(in_force, page_size);
  if (in_force.cache_size != size || wanted.cache_size != size) return;
  wanted.cache_size = std::max(size, DefaultCacheSize(wanted, page_size));
}

}  // namespace

absl::StatusOr<ControlRequest> ParseControlRequest(absl::string_view text,
                                                   const MountOptions& in_force,
                                                   uint32_t page_size) {
  ControlRequest request{.options = in_force};
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    if (!IsSkipped(line)) RETURN_IF_ERROR(ParseLine(absl::StripAsciiWhitespace(line), request));
  }
  GrowDefaultCache(in_force, request.options, page_size);
  RETURN_IF_ERROR(ToTuning(request.options, page_size).status());
  const std::string& trace = request.options.trace;
  if (trace != in_force.trace && !trace.empty() && trace[0] != '/') {
    return Error(EINVAL, absl::StrCat("trace cannot be ", Quote(trace),
                                      ": the daemon needs an absolute path, or off"));
  }
  return request;
}

absl::StatusOr<std::string> ComposeControlRequest(const std::vector<std::string>& arguments) {
  std::string text;
  for (const std::string& argument : arguments) {
    std::vector<std::string> settings = {argument};
    if (!argument.starts_with("trace=")) settings = absl::StrSplit(argument, ',');
    for (std::string& setting : settings) {
      ControlRequest alone;
      RETURN_IF_ERROR(ParseLine(absl::StripAsciiWhitespace(setting), alone));
      RETURN_IF_ERROR(MakePathsAbsolute(alone.options));
      if (!alone.options.trace.empty()) setting = "trace=" + alone.options.trace;
      absl::StrAppend(&text, setting, "\n");
    }
  }
  return text;
}

}  // namespace alphafs
