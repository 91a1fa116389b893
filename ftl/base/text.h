// Sizes and names as people type and read them.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace alphafs {

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;
inline constexpr uint64_t kTiB = 1024 * kGiB;

// Reads "4096", "64k", "256M", "1GiB" or "1.5g". Every unit is a power of 1024.
absl::StatusOr<uint64_t> ParseSize(absl::string_view text);

// Exact, and ParseSize reads it back: "256M", "4097".
std::string FormatSize(uint64_t bytes);

// Rounded, for people: "1.5 GiB".
std::string HumanSize(uint64_t bytes);

// What follows the last slash of `path`, or all of it.
inline std::string BaseName(const std::string& path) { return path.substr(path.rfind('/') + 1); }

// The length of the printable multi-byte UTF-8 character that starts `text`, which is not empty, or
// 0.
size_t PrintableUtf8Length(absl::string_view text);

// `text` in single quotes and on one line: control characters, quotes, backslashes and bytes that
// are not UTF-8 are escaped.
std::string Quote(absl::string_view text);

}  // namespace alphafs
