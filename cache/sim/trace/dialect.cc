#include "cache/sim/trace/dialect.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "cache/sim/trace/columns.h"
#include "cache/sim/trace/lines.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kAbsent = SIZE_MAX;

// Whether `heading` is one of the column's names, letter case and punctuation aside.
bool NamesColumn(absl::string_view heading, const TraceColumn& column) {
  const std::string plain = PlainName(heading);
  const auto names = absl::StrSplit(column.names, '|');
  return std::find(names.begin(), names.end(), plain) != names.end();
}

absl::string_view NameOf(const TraceColumn& column) {
  return column.names.substr(0, column.names.find('|'));
}

}  // namespace

absl::StatusOr<Dialect> Dialect::Detect(absl::Span<const TraceFormat> formats,
                                        absl::Span<const std::string> lines) {
  absl::Status broken_header;
  for (size_t i = 0; i < std::min(lines.size(), kMaxTitleLines + 1); ++i) {
    // Blanks come last here, since cells between tabs may be empty or hold spaces.
    for (const char separator : {',', ';', '\t', '|', kBlanks}) {
      for (const TraceFormat& format : formats) {
        Dialect dialect(format, separator);
        if (dialect.AdoptHeader(lines[i])) return Dialect(format, separator);
        if (i == 0) broken_header.Update(dialect.CheckForBrokenHeader());
      }
    }
  }
  RETURN_IF_ERROR(broken_header);

  std::optional<Dialect> best;
  if (formats.size() == 1) {
    const bool commas = !formats[0].columns.empty() && lines[0].find(',') != std::string::npos;
    best.emplace(formats[0], commas ? ',' : kBlanks);
  }
  size_t min_errors = lines.size();
  for (const TraceFormat& format : formats) {
    for (const char separator : {kBlanks, ',', ';', '\t', '|'}) {
      Dialect dialect(format, separator);
      ParseState state{.format_is_named = formats.size() == 1};
      size_t errors = 0;
      for (size_t i = 0; i < lines.size() && errors < min_errors; ++i) {
        errors += !dialect.Parse(lines[i], state).ok();
      }
      if (errors < min_errors) {
        min_errors = errors;
        best = std::move(dialect);
      }
    }
  }
  if (!best) return UnrecognizedError(formats, lines[0]);
  return *std::move(best);
}

absl::Status Dialect::UnrecognizedError(absl::Span<const TraceFormat> formats,
                                        absl::string_view line) {
  std::vector<absl::string_view> names;
  std::vector<std::string> near_misses;
  for (const TraceFormat& format : formats) {
    names.push_back(format.name);
    for (const char separator : {',', ';', '|', kBlanks}) {
      Dialect dialect(format, separator);
      ParseState state;
      const absl::Status cause = dialect.Parse(line, state).status();
      const bool right_shape =
          dialect.fields_.size() > 1 && !format.columns.empty() && dialect.ArrangeColumns().ok();
      if (right_shape || ErrnoOf(cause) == ERANGE) {
        near_misses.push_back(absl::StrCat("as ", format.name, ", ", cause.message()));
        break;
      }
    }
  }
  return Error(EINVAL, absl::StrCat(Excerpt(line), " fits no known format"),
               near_misses.empty()
                   ? absl::StrCat("to see why, give --format one of ", absl::StrJoin(names, ", "))
                   : absl::StrJoin(near_misses, "; "));
}

Dialect::Header Dialect::MatchHeader() const {
  Header header;
  for (const TraceColumn& column : format_->columns) {
    const auto names_it = [&](absl::string_view heading) { return NamesColumn(heading, column); };
    const auto found = std::find_if(fields_.begin(), fields_.end(), names_it);
    const auto count = std::count_if(found, fields_.end(), names_it);
    if (count == 0 ? column.use == TraceColumn::kNeeded : count > 1) {
      header.problem = absl::StrCat("the column ", NameOf(column),
                                    count == 0 ? " is missing" : " is there more than once");
    }
    header.positions.push_back(count == 0 ? kAbsent : found - fields_.begin());
    header.named += count > 0;
  }
  return header;
}

absl::Status Dialect::CheckForBrokenHeader() const {
  const Header header = MatchHeader();
  if (header.problem.empty() || 2 * header.named <= format_->columns.size()) {
    return absl::OkStatus();
  }
  return Error(EINVAL, absl::StrCat("in this ", format_->name, " header ", header.problem));
}

bool Dialect::AdoptHeader(absl::string_view line) {
  SplitFields(line, separator_, fields_);
  Header header = MatchHeader();
  // One familiar word among others is a title, or the header of some other format.
  const size_t min_named = fields_.size() == 1 && format_->columns.size() == 1 ? 1 : 2;
  if (header.named < min_named || !header.problem.empty()) return false;
  positions_ = std::move(header.positions);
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
