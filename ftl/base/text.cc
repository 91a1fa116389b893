#include "ftl/base/text.h"

#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr absl::string_view kUnits = "KMGTP";

// How far `unit` shifts a number left, or -1 if it is no unit.
int UnitShift(absl::string_view unit) {
  const std::string upper = absl::AsciiStrToUpper(absl::StripLeadingAsciiWhitespace(unit));
  if (upper.empty() || upper == "B") return 0;
  const size_t position = kUnits.find(upper[0]);
  const std::string rest = upper.substr(1);
  if (position == absl::string_view::npos || !(rest.empty() || rest == "B" || rest == "IB")) {
    return -1;
  }
  return 10 * static_cast<int>(position + 1);
}

}  // namespace

absl::StatusOr<uint64_t> ParseSize(absl::string_view text) {
  const absl::string_view trimmed = absl::StripAsciiWhitespace(text);
  const absl::string_view number = trimmed.substr(0, trimmed.find_first_not_of("0123456789."));
  const int shift = UnitShift(trimmed.substr(number.size()));
  uint64_t whole = 0;
  double fractional = 0;
  if (shift >= 0 && absl::SimpleAtoi(number, &whole)) {
    if (whole <= (uint64_t{INT64_MAX} >> shift)) return whole << shift;
  } else if (shift > 0 && absl::SimpleAtod(number, &fractional)) {
    const double bytes = std::ldexp(fractional, shift);
    if (bytes < 0x1p63) return static_cast<uint64_t>(bytes);
  } else {
    return Error(EINVAL,
                 absl::StrCat(Quote(text), " is not a size such as 4096, 64k, 256M or 1.5G"));
  }
  return Error(EINVAL, absl::StrCat(Quote(text), " is too large a size"));
}

std::string FormatSize(uint64_t bytes) {
  size_t unit = 0;
  for (; bytes != 0 && bytes % 1024 == 0 && unit < kUnits.size(); ++unit) bytes /= 1024;
  return absl::StrCat(bytes, unit == 0 ? "" : kUnits.substr(unit - 1, 1));
}

std::string HumanSize(uint64_t bytes) {
  if (bytes < 1024) return absl::StrCat(bytes, " B");
  double value = static_cast<double>(bytes) / 1024;
  size_t unit = 0;
  for (; value >= 1024 && unit + 1 < kUnits.size(); ++unit) value /= 1024;
  const int decimals = value >= 100 || value == std::floor(value) ? 0 : 1;
  return absl::StrFormat("%.*f %ciB", decimals, value, kUnits[unit]);
}

size_t PrintableUtf8Length(absl::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  const size_t length = lead >= 0xf8   ? 0
                        : lead >= 0xf0 ? 4
                        : lead >= 0xe0 ? 3
                        : lead >= 0xc0 ? 2
                                       : 0;
  if (length == 0 || length > text.size()) return 0;
  uint32_t code = lead & (0x7f >> length);
  for (size_t i = 1; i < length; ++i) {
    if ((text[i] & 0xc0) != 0x80) return 0;
    code = code << 6 | (text[i] & 0x3f);
  }
  constexpr uint32_t kMinCodeOfLength[] = {0, 0, 0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  return code >= kMinCodeOfLength[length] && code <= 0x10ffff && !surrogate ? length : 0;
}

std::string Quote(absl::string_view text) {
  std::string quoted = "'";
  while (!text.empty()) {
    const char c = text[0];
    const size_t length = PrintableUtf8Length(text);
    if (length > 0) {
      quoted.append(text.data(), length);
    } else if (c == '\'' || c == '\\') {
      quoted += {'\\', c};
    } else if (c == '\n') {
      quoted += "\\n";
    } else if (absl::ascii_isprint(c)) {
      quoted += c;
    } else {
      absl::StrAppendFormat(&quoted, "\\x%02x", static_cast<unsigned char>(c));
    }
    text.remove_prefix(length > 0 ? length : 1);
  }
  return quoted + "'";
}

}  // namespace alphafs
