#include "cache/sim/trace/reader.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/strip.h"
#include "cache/sim/trace/dialect.h"
#include "cache/sim/trace/input.h"
#include "cache/sim/trace/lines.h"
#include "cache/sim/trace/table.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr size_t kSampleLines = 128;

// A *banner* is a line that names the trace's format, such as "fio version 2 iolog". This gives the
// words of a comment or a banner in lower case, however a spreadsheet has separated them.
std::vector<std::string> SplitWords(absl::string_view line) {
  std::vector<std::string> words(1);
  for (const char c : line) {
    if (!absl::StrContains("#\" \t,;|", c)) {
      words.back() += absl::ascii_tolower(c);
    } else if (!words.back().empty()) {
      words.emplace_back();
    }
  }
  if (words.back().empty()) words.pop_back();
  return words;
}

bool IsComment(absl::string_view line) {
  // What a spreadsheet leaves in a cell that it could not work out.
  static constexpr absl::string_view kBrokenCells[] = {"#DIV/0!", "#N/A",  "#NAME?", "#NULL!",
                                                       "#NUM!",   "#REF!", "#VALUE!"};
  absl::ConsumePrefix(&line, "\"");
  if (!absl::StartsWith(line, "#")) {
    return absl::StartsWith(line, "// ") || absl::StartsWith(line, "sep=");
  }
  return std::ranges::none_of(
      kBrokenCells, [line](absl::string_view cell) { return absl::StartsWith(line, cell); });
}

bool IsFioBanner(absl::string_view line) {
  if (line[0] != 'f' && line[0] != 'F') return false;
  const std::vector<std::string> words = SplitWords(line);
  return words.size() >= 4 && words[0] == "fio" && words[1] == "version" &&
         (words[2] == "2" || words[2] == "3") && words[3] == "iolog";
}

absl::StatusOr<absl::Span<const TraceFormat>> FormatsNamed(absl::string_view name) {
  if (name.empty()) return TraceFormats();
  for (const TraceFormat& format : TraceFormats()) {
    if (absl::EqualsIgnoreCase(name, format.name)) return absl::MakeConstSpan(&format, 1);
  }
  return Error(EINVAL, absl::StrCat(Quote(name), " is not a trace format"),
               absl::StrCat("choose from ", absl::StrJoin(TraceFormatNames(), ", ")));
}

class Reader final : public Trace {
 public:
  static absl::StatusOr<std::unique_ptr<Trace>> Open(std::unique_ptr<Input> bytes,
                                                     const std::string& name,
                                                     const TraceOptions& options) {
    absl::StatusOr<std::unique_ptr<Input>> text = DecodeToText(std::move(bytes));
    RETURN_IF_ERROR(Annotate(text.status(), name));
    auto reader = std::make_unique<Reader>(*std::move(text), name, options.page_size);
    RETURN_IF_ERROR(reader->Start(options));
    return reader;
  }

  Reader(std::unique_ptr<Input> input, std::string name, std::optional<uint64_t> page_size)
      : input_(std::move(input)), name_(std::move(name)), page_size_(page_size) {}

  absl::Status Read(size_t count, std::vector<TraceEvent>& events) override {
    while (count > 0) {
      if (pending_.pages.first == pending_.pages.end) {
        ASSIGN_OR_RETURN(const bool more, ParseNextLine());
        if (more) continue;
        return any_request_ ? absl::OkStatus() : NoRequestsError();
      }
      TraceEvent& event = events.emplace_back(pending_);
      if (event.is_request()) event.pages.end = event.pages.first + 1;
      pending_.pages.first = event.pages.end;
      any_request_ |= event.is_request();
      --count;
    }
    return absl::OkStatus();
  }

  TraceInfo info() const override {
    return {parser_->format_name(), state_.page_size, dropped_,
            input_->position(),     input_->size(),   parser_->columns()};
  }

 private:
  // Chooses the parser from a sample of the first lines, and skips a title.
  absl::Status Start(const TraceOptions& options) {
    absl::string_view line;
    while (sample_.size() < kSampleLines) {
      ASSIGN_OR_RETURN(const bool more, NextContentLine(line));
      if (!more) break;
      sample_.emplace_back(line);
      sample_numbers_.push_back(line_number_);
    }
    if (sample_.empty()) return NoRequestsError();

    state_.format_is_named = !options.format.empty() || !options.columns.empty();
    RETURN_IF_ERROR(ChooseParser(options));
    state_.page_size = page_size_.value_or(kDefaultTracePageSize);
    page_size_ = state_.page_size;
    // A dry run, from which the blkparse format learns which stage of a request to count, and
    // DiskSim's that it counts sectors.
    for (const std::string& text : sample_) parser_->Parse(text, state_).IgnoreError();
    state_.files.clear();
    return absl::OkStatus();
  }

  absl::Status ChooseParser(const TraceOptions& options) {
    ASSIGN_OR_RETURN(const ColumnList list, ColumnList::Parse(options.columns));
    absl::StatusOr<TableParser> table = TableParser::Find(list, sample_, leading_comment_);
    if (!list.empty() || absl::EqualsIgnoreCase(options.format, kTableFormat)) {
      RETURN_IF_ERROR(AtLine(sample_numbers_[0], table.status()));
      return UseTable(*std::move(table));
    }
    const absl::string_view name = options.format.empty() ? declared_format_ : options.format;
    ASSIGN_OR_RETURN(const auto formats, FormatsNamed(name));
    absl::StatusOr<Dialect> dialect = Dialect::Detect(formats, sample_);
    if (name.empty() && table.ok() && !(dialect.ok() && FitsBetter(*dialect, *table))) {
      return UseTable(*std::move(table));
    }
    RETURN_IF_ERROR(AtLine(sample_numbers_[0], WithAdvice(dialect.status(), kColumnsAdvice)));
    next_sample_ = CountTitleLines(*dialect);
    parser_ = std::make_unique<Dialect>(*std::move(dialect));
    return absl::OkStatus();
  }

  absl::Status UseTable(TableParser table) {
    next_sample_ = table.lines_above_rows();
    RETURN_IF_ERROR(AtLine(sample_numbers_[std::max<size_t>(next_sample_, 1) - 1],
                           table.Settle(absl::MakeSpan(sample_).subspan(next_sample_))));
    parser_ = std::make_unique<TableParser>(std::move(table));
    return absl::OkStatus();
  }

  // A format goes before a table with the same header, unless only the table can read the rows.
  bool FitsBetter(Dialect dialect, TableParser table) const {
    ParseState state;
    const size_t first = CountTitleLines(dialect);
    if (dialect.Parse(sample_[first], state).ok()) return true;
    if (!dialect.AdoptHeader(sample_[first])) return false;
    const auto rows = absl::MakeSpan(sample_).subspan(first + 1);
    const auto is_read = [&](const std::string& row) { return dialect.Parse(row, state).ok(); };
    return rows.empty() || std::ranges::any_of(rows, is_read) || !table.KnowsOperation(rows[0]);
  }

  // How many lines stand above a banner or header with no request among them.
  size_t CountTitleLines(Dialect dialect) const {
    ParseState state;
    for (size_t i = 0; i < std::min(sample_.size(), kMaxTitleLines + 1); ++i) {
      const bool below_banner = first_banner_ != 0 && sample_numbers_[i] > first_banner_;
      if (below_banner || dialect.AdoptHeader(sample_[i])) return i;
      if (dialect.Parse(sample_[i], state).ok()) break;
    }
    return 0;
  }

  // Leaves the line's pages in pending_. Returns false at the end.
  absl::StatusOr<bool> ParseNextLine() {
    absl::string_view line;
    uint64_t number = 0;
    if (next_sample_ < sample_.size()) {
      line = sample_[next_sample_];
      number = sample_numbers_[next_sample_++];
    } else {
      ASSIGN_OR_RETURN(const bool more, NextContentLine(line));
      if (!more) return false;
      number = line_number_;
    }
    const ParsedLine parsed = parser_->Parse(line, state_);
    if (parsed.ok()) {
      pending_ = *parsed;
    } else if (!parser_->AdoptHeader(line)) {  // Files that were joined repeat their header.
      return AtLine(number, LineError(parsed.status(), line, number == sample_numbers_[0]));
    }
    return true;
  }

  absl::Status LineError(const absl::Status& cause, absl::string_view line, bool first) const {
    absl::Status error = Error(EINVAL, absl::StrCat(cause.message(), " (", parser_->format_name(),
                                                    " format: ", Excerpt(line), ")"));
    if (first && !absl::ascii_isdigit(line[0])) {
      error = WithAdvice(error, "if that is a title, start it with #");
    }
    // A file that fails before its first request may be in another format altogether.
    const bool doubtful = !any_request_ && !state_.format_is_named && !HasAdvice(cause);
    return doubtful && first_banner_ == 0 ? WithAdvice(error, kColumnsAdvice) : error;
  }

  // The next line that is not blank, a comment or a banner. Returns false at the end.
  absl::StatusOr<bool> NextContentLine(absl::string_view& line) {
    while (true) {
      const absl::StatusOr<bool> more = ReadLine(*input_, line);
      ++line_number_;
      if (!more.ok()) return AtLine(line_number_, more.status());
      if (!*more) return false;
      if (IsEmptyRow(line)) continue;
      if (IsComment(line)) {
        if (sample_.empty()) leading_comment_ = std::string(Trim(absl::StripPrefix(line, "#")));
        RETURN_IF_ERROR(AtLine(line_number_, NoteComment(SplitWords(line))));
      } else if (IsFioBanner(line)) {
        NoteBanner("fio");
      } else {
        return true;
      }
    }
  }

  // A mount writes "# alphafs trace page_size=4096" and "# dropped 17".
  absl::Status NoteComment(const std::vector<std::string>& words) {
    if (words.size() == 2 && words[0] == "dropped") {
      dropped_ += std::min(ParseNumber(words[1], "count").value_or(0), UINT64_MAX - dropped_);
    }
    if (words.size() < 3 || words[0] != "alphafs" || words[1] != "trace") return absl::OkStatus();
    absl::string_view setting = words[2];
    if (!absl::ConsumePrefix(&setting, "page_size=")) return absl::OkStatus();
    ASSIGN_OR_RETURN(const uint64_t page_size, ParseNumber(setting, "page size"));
    if (page_size == 0 || page_size > kGiB) {
      return Error(EINVAL, "the page size has to be from 1 byte to 1G");
    }
    if (page_size != page_size_.value_or(page_size)) {
      return Error(EINVAL,
                   absl::StrCat("recorded with pages of ", page_size,
                                " bytes, which cannot be read as pages of ", *page_size_),
                   "leave out --page-size, and do not join such traces");
    }
    page_size_ = page_size;
    NoteBanner("native");
    return absl::OkStatus();
  }

  void NoteBanner(absl::string_view format) {
    if (first_banner_ != 0) return;
    first_banner_ = line_number_;
    declared_format_ = format;
  }

  absl::Status AtLine(uint64_t line, const absl::Status& status) const {
    return status.ok() ? status : Annotate(status, absl::StrCat(name_, ":", line));
  }

  absl::Status NoRequestsError() const {
    return Error(EINVAL, name_ + ": the trace has no requests");
  }

  const std::unique_ptr<Input> input_;
  const std::string name_;
  std::optional<uint64_t> page_size_;
  uint64_t line_number_ = 0;
  uint64_t first_banner_ = 0;  // Its line number, or 0 if there has been none.
  absl::string_view declared_format_;
  std::string leading_comment_;  // The last one above the sample, which may be a table's header.
  uint64_t dropped_ = 0;

  std::vector<std::string> sample_;
  std::vector<uint64_t> sample_numbers_;  // The line number of each.
  size_t next_sample_ = 0;

  std::unique_ptr<LineParser> parser_;
  ParseState state_;
  TraceEvent pending_ = kNoRequest;  // The pages of the last line that have yet to be returned.
  bool any_request_ = false;
};

}  // namespace

std::vector<absl::string_view> TraceFormatNames() {
  std::vector<absl::string_view> names;
  for (const TraceFormat& format : TraceFormats()) names.push_back(format.name);
  names.push_back(kTableFormat);
  return names;
}

absl::StatusOr<std::unique_ptr<Trace>> OpenTrace(const std::string& path,
                                                 const TraceOptions& options) {
  const std::string name = path == "-" ? "stdin" : PrintableName(path);
  absl::StatusOr<std::unique_ptr<Input>> bytes = OpenFileInput(path);
  RETURN_IF_ERROR(Annotate(bytes.status(), name));
  return Reader::Open(*std::move(bytes), name, options);
}

absl::StatusOr<std::vector<TraceEvent>> ParseTrace(absl::string_view bytes,
                                                   const TraceOptions& options, size_t limit) {
  ASSIGN_OR_RETURN(const auto trace, Reader::Open(MakeMemoryInput(bytes), "trace", options));
  return ReadAll(*trace, limit);
}

std::string PrintableName(absl::string_view name) {
  const std::string quoted = Quote(name);
  return !name.empty() && quoted.size() == name.size() + 2 ? std::string(name) : quoted;
}

}  // namespace alphafs
