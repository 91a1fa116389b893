// Large numbers as people read them.
#pragma once

#include <algorithm>
#include <string>

#include "absl/strings/str_format.h"

namespace alphafs {

// "1,141,869"
inline std::string Grouped(double number, int decimals = 0) {
  std::string text = absl::StrFormat("%.*f", decimals, number);
  const size_t sign = text[0] == '-' ? 1 : 0;
  for (size_t end = std::min(text.find('.'), text.size()); end > sign + 3; end -= 3) {
    text.insert(end - 3, ",");
  }
  return text;
}

}  // namespace alphafs
