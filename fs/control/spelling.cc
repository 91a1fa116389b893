#include "fs/control/spelling.h"

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace alphafs {
namespace {

// The number of insertions, deletions, replacements and swaps of neighbours that turn `a` into `b`.
size_t EditDistance(absl::string_view a, absl::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<size_t> above = row;
  for (size_t i = 1; i <= a.size(); ++i) {
    const std::vector<size_t> two_above = std::exchange(above, row);
    row[0] = i;
    for (size_t j = 1; j <= b.size(); ++j) {
      row[j] = std::min({above[j] + 1, row[j - 1] + 1, above[j - 1] + (a[i - 1] != b[j - 1])});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        row[j] = std::min(row[j], two_above[j - 2] + 1);
      }
    }
  }
  return row.back();
}

}  // namespace

std::string SuggestSpelling(absl::string_view typed, absl::Span<const absl::string_view> words) {
  constexpr size_t kMaxWordLength = 32;
  const std::string lower = absl::AsciiStrToLower(typed.substr(0, kMaxWordLength));
  absl::string_view nearest;
  size_t min_distance = SIZE_MAX;
  for (const absl::string_view word : words) {
    const size_t distance = EditDistance(lower, word);
    const bool shortened = lower.size() >= 3 && absl::StartsWith(word, lower);
    if (distance < min_distance && (shortened || distance <= (word.size() + 2) / 3)) {
      nearest = word;
      min_distance = distance;
    }
  }
  return nearest.empty() ? "" : absl::StrCat("did you mean '", nearest, "'?");
}

}  // namespace alphafs
