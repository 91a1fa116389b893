// Cuts text into lines and lines into fields, forgiving what editors and spreadsheets add.
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "cache/sim/trace/input.h"

namespace alphafs {

inline constexpr size_t kMaxTraceLineBytes = 8192;
// A header may stand below this many lines of title, not counting comments and blank lines.
inline constexpr size_t kMaxTitleLines = 10;

// Takes the next line from `input`, whether LF, CRLF or CR ends it, without a byte-order mark or
// blanks around it. Returns false at the end. `line` is valid until `input` is next filled.
absl::StatusOr<bool> ReadLine(Input& input, absl::string_view& line);

// `text` without blanks at either end, no-break and zero-width spaces included.
absl::string_view Trim(absl::string_view text);

// Whether `line` holds nothing but separators and quotes, like an empty row of a spreadsheet.
bool IsEmptyRow(absl::string_view line);

// Stands for any run of spaces and tabs.
inline constexpr char kBlanks = ' ';

enum class TrailingComment : bool { kDrop, kKeep };

// Replaces `fields` with those of `line`, trimmed and unquoted, without any empty ones at the end.
void SplitFields(absl::string_view line, char separator, std::vector<absl::string_view>& fields,
                 TrailingComment comment = TrailingComment::kDrop);

// Whether `field` is one of `words`, in any letter case.
bool IsAnyOf(absl::string_view field, std::initializer_list<absl::string_view> words);

bool StartsLikeNumber(absl::string_view field);

// `text` quoted for an error message, and cut short if it is long.
std::string Excerpt(absl::string_view text);

// Reads a whole number; `what` names it in the error.
absl::StatusOr<uint64_t> ParseNumber(absl::string_view field, absl::string_view what,
                                     int base = 10);

}  // namespace alphafs
