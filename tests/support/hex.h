// Bytes that a test spells out in hexadecimal.
#pragma once

#include <string>

#include "absl/strings/string_view.h"

namespace alphafs::test {

// Abseil's function for this has no form that all its releases accept without a warning.
inline std::string FromHex(absl::string_view digits) {
  std::string bytes;
  for (; !digits.empty(); digits.remove_prefix(2)) {
    bytes += static_cast<char>(std::stoi(std::string(digits.substr(0, 2)), nullptr, /*base=*/16));
  }
  return bytes;
}

}  // namespace alphafs::test
