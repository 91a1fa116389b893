// Sizes on the command line.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/format/geometry.h"

namespace alphafs {

// The value of --size, which is empty if it was not given.
inline absl::StatusOr<std::optional<uint64_t>> ParseSizeArgument(const std::string& text) {
  if (text.empty()) return std::optional<uint64_t>();
  const absl::StatusOr<uint64_t> size = ParseSize(text);
  if (!size.ok()) return Annotate(size.status(), "--size");
  return std::optional(*size);
}

inline absl::StatusOr<uint32_t> ParsePageSizeArgument(const std::string& text) {
  const absl::StatusOr<uint64_t> size = ParseSize(text);
  if (!size.ok()) return Annotate(size.status(), "--page-size");
  for (uint32_t page_size = kMinPageSize; page_size <= kMaxPageSize; page_size *= 2) {
    if (page_size == *size) return page_size;
  }
  return Error(EINVAL, "--page-size: " + Quote(text) + " is not a power of two from 4K to 128K");
}

}  // namespace alphafs
