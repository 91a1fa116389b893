#include "fs/control/stat_values.h"

#include <algorithm>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "ftl/base/digits.h"
#include "ftl/base/text.h"

namespace alphafs {

StatValues::StatValues(absl::string_view stats_text) {
  for (const absl::string_view line : absl::StrSplit(stats_text, '\n', absl::SkipEmpty())) {
    const std::pair<std::string, std::string> pair = absl::StrSplit(line, absl::MaxSplits(' ', 1));
    values_.insert(pair);
  }
}

std::string StatValues::Text(const std::string& key) const {
  const auto found = values_.find(key);
  return found == values_.end() ? "" : found->second;
}

double StatValues::Number(const std::string& key) const {
  double number = 0;
  return absl::SimpleAtod(Text(key), &number) ? number : 0;
}

uint32_t StatValues::page_size() const { return std::max(Number("page_size"), 1.0); }

std::vector<std::string> StatValues::Tenants() const {
  std::vector<std::string> tenants;
  for (const auto& [key, value] : values_) {
    absl::string_view id = key;
    if (absl::ConsumePrefix(&id, "tenant.") && absl::ConsumeSuffix(&id, ".pages")) {
      tenants.emplace_back(id);
    }
  }
  std::ranges::sort(tenants, {}, [&](const std::string& id) {
    return std::pair(-Number("tenant." + id + ".pages"), id);
  });
  return tenants;
}

std::string HumanCount(double count) { return Grouped(std::max(count, 0.0)); }

std::string HumanBytes(double bytes) { return HumanSize(static_cast<uint64_t>(bytes)); }

std::string GigabytesPerDay(double bytes_per_day) {
  return absl::StrFormat("%.2f GB a day", bytes_per_day / 1e9);
}

std::string HumanDuration(double seconds) {
  const auto minutes = static_cast<uint64_t>(seconds / 60);
  if (minutes >= 24 * 60) return absl::StrFormat("%d d %d h", minutes / 60 / 24, minutes / 60 % 24);
  if (minutes >= 60) return absl::StrFormat("%d h %d min", minutes / 60, minutes % 60);
  if (minutes >= 2) return absl::StrFormat("%d min", minutes);
  const auto [value, unit] = seconds >= 1      ? std::pair(seconds, "s")
                             : seconds >= 1e-3 ? std::pair(seconds * 1e3, "ms")
                                               : std::pair(seconds * 1e6, "us");
  return absl::StrFormat("%.*f %s", value < 10 ? 1 : 0, value, unit);
}

std::string HumanPercent(double part, double whole) {
  return whole > 0 ? absl::StrFormat("%.1f%%", 100 * part / whole) : "-";
}

}  // namespace alphafs
