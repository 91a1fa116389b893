#include "cache/sim/trace/lines.h"

#include <algorithm>
#include <charconv>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

// No-break space, zero-width space and byte-order mark.
constexpr absl::string_view kInvisible[] = {"\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf"};

bool IsBlank(char c) { return c == ' ' || c == '\t'; }
bool IsAscii(char c) { return static_cast<unsigned char>(c) < 0x80; }

absl::string_view TrimAscii(absl::string_view text) {
  while (!text.empty() && IsBlank(text.front())) text.remove_prefix(1);
  while (!text.empty() && IsBlank(text.back())) text.remove_suffix(1);
  return text;
}

absl::string_view Unquote(absl::string_view field) {
  const bool quoted = field.size() >= 2 && field.front() == '"' && field.back() == '"';
  return quoted ? Trim(field.substr(1, field.size() - 2)) : field;
}

// A spreadsheet holds a line with blanks in it as one cell, which it may quote and pad.
absl::string_view OnlyCell(absl::string_view line) {
  while (absl::EndsWith(line, ",") || absl::EndsWith(line, ";")) line.remove_suffix(1);
  const bool quoted = absl::StartsWith(line, "\"") && line.find('"', 1) == line.size() - 1;
  return quoted ? Unquote(line) : line;
}

}  // namespace

absl::StatusOr<bool> ReadLine(Input& input, absl::string_view& line) {
  constexpr size_t kWindow = kMaxTraceLineBytes + 2;  // With room for CRLF.
  if (input.buffered().size() < kWindow) RETURN_IF_ERROR(input.Fill(kWindow));
  const absl::string_view text = input.buffered().substr(0, kWindow);
  if (text.empty()) return false;

  size_t length = 0;
  for (; length < text.size() && text[length] != '\n' && text[length] != '\r'; ++length) {
    if (text[length] == '\0') return Error(EINVAL, "a zero byte", "traces have to be text");
  }
  if (length > kMaxTraceLineBytes) {
    return Error(
        EINVAL, absl::StrCat("the line is longer than the limit of ", kMaxTraceLineBytes, " bytes"),
        "a trace has one request on each line");
  }
  line = Trim(text.substr(0, length));
  const bool crlf = length + 1 < text.size() && text[length] == '\r' && text[length + 1] == '\n';
  input.Consume(std::min(text.size(), length + (crlf ? 2 : 1)));
  return true;
}

absl::string_view Trim(absl::string_view text) {
  while (true) {
    text = TrimAscii(text);
    if (text.empty() || (IsAscii(text.front()) && IsAscii(text.back()))) return text;
    const size_t before = text.size();
    for (const absl::string_view invisible : kInvisible) {
      text = absl::StripSuffix(absl::StripPrefix(text, invisible), invisible);
    }
    if (text.size() == before) return text;
  }
}

bool IsEmptyRow(absl::string_view line) {
  return std::all_of(line.begin(), line.end(), [](char c) {
    return IsBlank(c) || c == ',' || c == ';' || c == '|' || c == '"';
  });
}

void SplitFields(absl::string_view line, char separator, std::vector<absl::string_view>& fields,
                 TrailingComment comment) {
  fields.clear();
  if (separator == kBlanks) line = OnlyCell(line);
  size_t start = 0;
  const auto end_field = [&](size_t end) {
    if (separator != kBlanks || end > start) {
      fields.push_back(Unquote(Trim(line.substr(start, end - start))));
    }
    start = end + 1;
  };
  bool in_quotes = false;
  size_t i = 0;
  for (; i < line.size(); ++i) {
    const char c = line[i];
    if (c == '"') in_quotes = !in_quotes;
    if (in_quotes) continue;
    if (c == '#' && comment == TrailingComment::kDrop && i > 0 && IsBlank(line[i - 1])) break;
    if (c == separator || (separator == kBlanks && c == '\t')) end_field(i);
  }
  end_field(i);
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
}

bool IsAnyOf(absl::string_view field, std::initializer_list<absl::string_view> words) {
  return std::any_of(words.begin(), words.end(), [field](absl::string_view word) {
    return field.size() == word.size() && absl::EqualsIgnoreCase(field, word);
  });
}

bool StartsLikeNumber(absl::string_view field) {
  const size_t digit = field.find_first_not_of("+-.");
  return digit != absl::string_view::npos && absl::ascii_isdigit(field[digit]);
}

std::string Excerpt(absl::string_view text) {
  constexpr size_t kShownBytes = 60;
  return Quote(text.substr(0, kShownBytes)) + (text.size() > kShownBytes ? "..." : "");
}

absl::StatusOr<uint64_t> ParseNumber(absl::string_view field, absl::string_view what, int base) {
  if (field.empty()) return Error(EINVAL, absl::StrCat("the ", what, " is missing"));
  absl::string_view digits = field;
  if (absl::ConsumePrefix(&digits, "0x") || absl::ConsumePrefix(&digits, "0X")) base = 16;
  // Data frames write 17 as 17.0. More zeros could be a group of thousands.
  if (base == 10) absl::ConsumeSuffix(&digits, ".0");
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), value, base);
  if (error == std::errc() && end == digits.end()) return value;
  const char* problem = error == std::errc::result_out_of_range ? " does not fit in 64 bits"
                        : base == 16                            ? " is not a hexadecimal number"
                                     : " is not a whole number in plain digits, such as 4096";
  return Error(EINVAL, absl::StrCat("the ", what, " ", Excerpt(field), problem));
}

}  // namespace alphafs
