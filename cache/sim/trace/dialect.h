// A *dialect* is the way in which one file spells its format: the separator and, if there is a
// header, the order of the columns. The file's reader owns it. Not thread-safe.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "cache/sim/trace/format.h"

namespace alphafs {

class Dialect final : public LineParser {
 public:
  Dialect(const TraceFormat& format, char separator) : format_(&format), separator_(separator) {}

  // The dialect, among those of `formats`, that one of the first `lines` is a header of, or else
  // the one that reads most of them. Fails if the first line is a broken header, or if none of
  // several formats reads any line. Requires at least one line.
  static absl::StatusOr<Dialect> Detect(absl::Span<const TraceFormat> formats,
                                        absl::Span<const std::string> lines);

  absl::string_view format_name() const override { return format_->name; }
  ParsedLine Parse(absl::string_view line, ParseState& state) override;
  // A header names each column that the format needs, once.
  bool AdoptHeader(absl::string_view line) override;

 private:
  // How well the fields of a line serve as a header.
  struct Header {
    std::vector<size_t> positions;  // For each column, the field that names it.
    size_t named = 0;               // How many columns are named.
    std::string problem;  // Why the line is no header, if a column is missing or repeated.
  };

  static absl::Status UnrecognizedError(absl::Span<const TraceFormat> formats,
                                        absl::string_view line);
  Header MatchHeader() const;
  // An error if the fields name most of the columns and still are no valid header.
  absl::Status CheckForBrokenHeader() const;
  // Puts `fields_` into `arranged_`, in the order of the format's columns.
  absl::Status ArrangeColumns();

  const TraceFormat* format_;
  char separator_;
  // Where each column stands in a line, and how many fields the header has. Unset without one.
  std::vector<size_t> positions_;
  size_t header_width_ = 0;
  // The fields of the current line. They are members so that their memory is reused.
  std::vector<absl::string_view> fields_;
  std::vector<absl::string_view> arranged_;
};

}  // namespace alphafs
