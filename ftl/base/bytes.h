// Copying bytes at the speed of memory.
#pragma once

#include <algorithm>

#include "absl/strings/string_view.h"

namespace alphafs {

// Returns the end of the copy. GCC 12 turns std::ranges::copy from constant bytes into a loop that
// moves one byte at a time.
inline char* CopyBytes(absl::string_view from, char* to) {
  return std::copy(from.begin(), from.end(), to);
}

}  // namespace alphafs
