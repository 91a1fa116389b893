// The trace formats. Each is a list of columns and a function from one line's fields to the pages
// that the line names; everything else about reading a file is common to them all.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "cache/sim/trace/trace.h"

namespace alphafs {

inline constexpr uint64_t kMaxPagesPerRequest = 256 * 1024;

using Fields = absl::Span<const absl::string_view>;

// What a format remembers from line to line.
struct ParseState {
  uint64_t page_size = kDefaultTracePageSize;
  absl::flat_hash_map<std::string, Ino> files;  // Of the formats that name files or disks.
  size_t blkparse_stage = SIZE_MAX;             // The earliest stage of a request's life seen.
  bool format_is_named = false;                 // By the user, rather than recognized.
  bool counts_sectors = false;  // A line of DiskSim's format has had numbers that are no bytes.
};

// What one line says. Unlike in a Trace, a read or a write can name any number of pages, or none.
// A request that is well formed but beyond a limit fails with ERANGE.
using ParsedLine = absl::StatusOr<TraceEvent>;
inline constexpr TraceEvent kNoRequest = {.pages = {.first = 0, .end = 0}};

// Turns the lines of one file into requests.
class LineParser {
 public:
  virtual ~LineParser() = default;

  virtual absl::string_view format_name() const = 0;
  // How the columns are read, if the format's name does not say.
  virtual std::string columns() const { return ""; }
  virtual ParsedLine Parse(absl::string_view line, ParseState& state) = 0;
  // If `line` is a header, takes the order of the columns from it and returns true.
  virtual bool AdoptHeader(absl::string_view line) = 0;
};

struct TraceColumn {
  enum Use : uint8_t {
    kNeeded,
    kOptional,
    kUnused,  // A number or a time that is ignored. Only a file with a header may leave it out.
  };
  absl::string_view names;  // What a header may call it, in lower case: "size|length".
  Use use = kNeeded;
};

struct TraceFormat {
  absl::string_view name;
  // Gets a field for each column, in this order, whatever the order in the file.
  ParsedLine (*parse)(Fields fields, ParseState& state);
  // Empty if lines differ in shape; `parse` then gets the fields as they stand.
  std::vector<TraceColumn> columns;
  bool extra_fields = false;  // Whether more fields may follow the columns.
};

// In the order in which detection prefers them.
absl::Span<const TraceFormat> TraceFormats();

// The rest is for the formats' own use.

ParsedLine ParseBlkparseLine(Fields fields, ParseState& state);
// The inode number that stands for a file or a disk. They are numbered in order of appearance.
Ino FileNamed(absl::string_view name, ParseState& state);
// The pages that `bytes` bytes touch, or for a deletion those that they cover completely, from
// `start` units of `unit_bytes` on.
ParsedLine ByteRange(TraceEvent::Kind kind, Ino ino, uint64_t start, uint64_t unit_bytes,
                     uint64_t bytes, const ParseState& state);
inline constexpr uint64_t kTraceSectorBytes = 512;

}  // namespace alphafs
