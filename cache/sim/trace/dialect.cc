#include "cache/sim/trace/dialect.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "cache/sim/trace/lines.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kAbsent = SIZE_MAX;

// Whether `heading` is one of the column's names, letter case and punctuation aside.
bool Names(absl::string_view heading, const TraceColumn& column) {
  std::string plain;
  for (const char c : heading) {
    if (absl::ascii_isalnum(c)) plain += absl::ascii_tolower(c);
  }
  const auto names = absl::StrSplit(column.names, '|');
  return std::find(names.begin(), names.end(), plain) != names.end();
}

absl::string_view NameOf(const TraceColumn& column) {
  return column.names.substr(0, column.names.find('|'));
}

bool StartsLikeNumber(absl::string_view field) {
  const size_t digit = field.find_first_not_of("+-.");
  return digit != absl::string_view::npos && absl::ascii_isdigit(field[digit]);
}

}  // namespace

std::optional<Dialect> Dialect::Detect(absl::Span<const TraceFormat> formats,
                                       absl::Span<const std::string> lines) {
  for (const std::string& line : lines.subspan(0, kMaxTitleLines + 1)) {
    // Blanks come last here, since cells between tabs may be empty or hold spaces.
    for (const char separator : {',', ';', '\t', '|', kBlanks}) {
      for (const TraceFormat& format : formats) {
        if (Dialect(format, separator).AdoptHeader(line)) return Dialect(format, separator);
      }
    }
  }

  std::optional<Dialect> best;
  if (formats.size() == 1) {
    const bool commas =
        !lines.empty() && !formats[0].columns.empty() && lines[0].find(',') != std::string::npos;
    best.emplace(formats[0], commas ? ',' : kBlanks);
  }
  size_t fewest_errors = lines.size();
  for (const TraceFormat& format : formats) {
    for (const char separator : {kBlanks, ',', ';', '\t', '|'}) {
      Dialect dialect(format, separator);
      ParseState state;
      size_t errors = 0;
      for (size_t i = 0; i < lines.size() && errors < fewest_errors; ++i) {
        errors += !dialect.Parse(lines[i], state).ok();
      }
      if (errors < fewest_errors) {
        fewest_errors = errors;
        best = std::move(dialect);
      }
    }
  }
  return best;
}

bool Dialect::AdoptHeader(absl::string_view line) {
  SplitFields(line, separator_, fields_);
  std::vector<size_t> positions;
  size_t named = 0;
  for (const TraceColumn& column : format_->columns) {
    const auto names_it = [&](absl::string_view heading) { return Names(heading, column); };
    const auto found = std::find_if(fields_.begin(), fields_.end(), names_it);
    const auto count = std::count_if(found, fields_.end(), names_it);
    if (count == 0 ? column.use == TraceColumn::kNeeded : count > 1) return false;
    positions.push_back(count == 0 ? kAbsent : found - fields_.begin());
    named += count;
  }
  // One familiar word among others is a title, or the header of some other format.
  if (named == 0 || (named == 1 && (fields_.size() > 1 || format_->columns.size() > 1))) {
    return false;
  }
  positions_ = std::move(positions);
  header_width_ = fields_.size();
  return true;
}

ParsedLine Dialect::Parse(absl::string_view line, ParseState& state) {
  SplitFields(line, separator_, fields_);
  if (format_->columns.empty()) return format_->parse(fields_, state);
  RETURN_IF_ERROR(ArrangeColumns());
  return format_->parse(arranged_, state);
}

absl::Status Dialect::ArrangeColumns() {
  const std::vector<TraceColumn>& columns = format_->columns;
  const bool has_header = header_width_ > 0;
  const size_t width = has_header ? header_width_ : columns.size();
  if (fields_.size() > width && (has_header || !format_->extra_fields)) {
    return Error(EINVAL, absl::StrCat("the line has ", fields_.size(), " fields, but the ",
                                      has_header ? "header" : "format", " has ", width));
  }
  arranged_.resize(columns.size());
  for (size_t i = 0; i < columns.size(); ++i) {
    const size_t position = has_header ? positions_[i] : i;
    const absl::string_view field = position < fields_.size() ? fields_[position] : "";
    arranged_[i] = field;
    if (columns[i].use == TraceColumn::kOptional) continue;
    if (field.empty() && !(has_header && columns[i].use == TraceColumn::kUnused)) {
      return Error(EINVAL,
                   absl::StrCat("field ", position + 1, " (", NameOf(columns[i]), ") is missing"));
    }
    if (columns[i].use == TraceColumn::kUnused && !field.empty() && !StartsLikeNumber(field)) {
      return Error(EINVAL, absl::StrCat("field ", position + 1, " (", NameOf(columns[i]), ") is ",
                                        Excerpt(field), ", not a number"));
    }
  }
  return absl::OkStatus();
}

}  // namespace alphafs
