// Guesses what a misspelt word was meant to be.
#pragma once

#include <string>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace alphafs {

// The advice "did you mean 'WORD'?" for the nearest of `words`. Empty if none is near.
std::string SuggestSpelling(absl::string_view typed, absl::Span<const absl::string_view> words);

}  // namespace alphafs
