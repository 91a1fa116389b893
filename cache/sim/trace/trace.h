// A trace: page requests in order, read once from start to end, whether they come from a file or
// from a generator. Not thread-safe, though any thread may make the next call.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cache/policy/policy.h"
#include "ftl/base/page_id.h"

namespace alphafs {

inline constexpr uint64_t kDefaultTracePageSize = 4096;

struct TraceEvent {
  enum class Kind : uint8_t { kRead, kWrite, kDelete };

  Kind kind = Kind::kRead;
  uint32_t tenant = 0;
  PageRange pages;  // A read or a write names exactly one page.

  bool is_request() const { return kind != Kind::kDelete; }
  PageId page() const { return {pages.ino, pages.first}; }
  Access access() const { return kind == Kind::kWrite ? Access::kWrite : Access::kRead; }
};

struct TraceInfo {
  absl::string_view format;
  uint64_t page_size = kDefaultTracePageSize;
  uint64_t dropped = 0;  // The requests that the trace, so far, says its recorder lost.
  // How far reading has got, in bytes for a file and in requests for a generator.
  // `total` is 0 if unknown.
  uint64_t done = 0;
  uint64_t total = 0;
  std::string columns;  // How a table is read, as a list for --columns; empty for other formats.
};

class Trace {
 public:
  virtual ~Trace() = default;

  // Appends the next `count` events, or fewer if the trace ends there.
  virtual absl::Status Read(size_t count, std::vector<TraceEvent>& events) = 0;

  virtual TraceInfo info() const = 0;
};

// The rest of `trace`, or an error if that is more than `limit` events.
absl::StatusOr<std::vector<TraceEvent>> ReadAll(Trace& trace, size_t limit);

// Appends `event` as a line of the native format.
void AppendNativeLine(const TraceEvent& event, std::string& text);

}  // namespace alphafs
