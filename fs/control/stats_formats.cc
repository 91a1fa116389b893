#include "fs/control/stats_formats.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"

namespace alphafs {
namespace {

// Whether programs that split text into words or lines may split at this multi-byte character.
bool IsUnicodeSpace(absl::string_view character) {
  return (character >= "\u2000" && character <= "\u200a") ||
         absl::StrContains("\u00a0\u1680\u2028\u2029\u202f\u205f\u3000", character);
}

// Writes each byte as %XX, except for visible characters and those in `also_kept`.
std::string PercentEncode(absl::string_view text, absl::string_view also_kept) {
  std::string encoded;
  while (!text.empty()) {
    const size_t length = PrintableUtf8Length(text);
    const char c = text[0];
    if (length > 0 && !IsUnicodeSpace(text.substr(0, length))) {
      encoded.append(text.data(), length);
      text.remove_prefix(length);
      continue;
    }
    if ((absl::ascii_isgraph(c) && c != '%') || absl::StrContains(also_kept, c)) {
      encoded += c;
    } else {
      absl::StrAppendFormat(&encoded, "%%%02X", static_cast<unsigned char>(c));
    }
    text.remove_prefix(1);
  }
  return encoded;
}

// The statistic's key with `part` in place of ".ID".
std::string ReplaceSubject(const Statistic& statistic, absl::string_view part) {
  const absl::string_view key = statistic.key;
  if (statistic.label.empty()) return std::string(key);
  const size_t dot = key.find('.');
  return absl::StrCat(key.substr(0, dot), part, key.substr(key.find('.', dot + 1)));
}

std::string KeyOf(const Statistic& statistic, const Statistic::Sample& sample) {
  return ReplaceSubject(statistic, "." + PercentEncode(sample.subject, ""));
}

// Nanoseconds are the finest thing measured.
double Round(double number) { return std::round(number * 1e9) / 1e9; }

std::string ToText(const Statistic::Value& value) {
  if (const auto* whole = std::get_if<uint64_t>(&value)) return absl::StrCat(*whole);
  if (const auto* text = std::get_if<std::string>(&value)) return PercentEncode(*text, " ");
  // Without an exponent, which not every script can read.
  std::string digits = absl::StrFormat("%.9f", std::get<double>(value));
  digits.resize(std::max(digits.find_last_not_of('0'), digits.find('.') + 1) + 1);
  return digits;
}

std::string Label(absl::string_view name, absl::string_view value) {
  const std::string escaped = absl::StrReplaceAll(PercentEncode(value, " \n"),
                                                  {{"\\", "\\\\"}, {"\"", "\\\""}, {"\n", "\\n"}});
  return absl::StrCat("{", name, "=\"", escaped, "\"}");
}

}  // namespace

std::string FormatStatsText(absl::Span<const Statistic> statistics) {
  std::string lines;
  for (const Statistic& statistic : statistics) {
    for (const Statistic::Sample& sample : statistic.samples) {
      absl::StrAppend(&lines, KeyOf(statistic, sample), " ", ToText(sample.value), "\n");
    }
  }
  return lines;
}

std::string FormatStatsJson(absl::Span<const Statistic> statistics) {
  nlohmann::ordered_json object;
  for (const Statistic& statistic : statistics) {
    for (const Statistic::Sample& sample : statistic.samples) {
      nlohmann::ordered_json& member = object[KeyOf(statistic, sample)];
      if (const auto* whole = std::get_if<uint64_t>(&sample.value)) {
        member = *whole;
      } else if (const auto* number = std::get_if<double>(&sample.value)) {
        member = Round(*number);
      } else {
        member = ToText(sample.value);
      }
    }
  }
  return object.dump(2) + "\n";
}

std::string FormatStatsMetrics(absl::Span<const Statistic> statistics) {
  std::string lines;
  for (const Statistic& statistic : statistics) {
    if (statistic.samples.empty()) continue;
    const bool counter = statistic.kind == Statistic::Kind::kCounter;
    const bool info = std::holds_alternative<std::string>(statistic.samples[0].value);
    const std::string name =
        absl::StrCat("alphafs_", absl::StrReplaceAll(ReplaceSubject(statistic, ""), {{".", "_"}}),
                     counter ? "_total" : "", info ? "_info" : "");
    absl::StrAppend(&lines, "# HELP ", name, " ", statistic.help, "\n");
    absl::StrAppend(&lines, "# TYPE ", name, counter ? " counter\n" : " gauge\n");
    for (const auto& [subject, value] : statistic.samples) {
      if (info) {
        absl::StrAppend(&lines, name, Label("value", std::get<std::string>(value)), " 1\n");
      } else {
        absl::StrAppend(&lines, name,
                        statistic.label.empty() ? "" : Label(statistic.label, subject), " ",
                        ToText(value), "\n");
      }
    }
  }
  return lines;
}

}  // namespace alphafs
