// The `stats` file, parsed by a command into an immutable value, and functions that format its
// numbers for people.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace alphafs {

class StatValues {
 public:
  explicit StatValues(absl::string_view stats_text);

  // Empty, or 0, for a key that is absent.
  std::string Text(const std::string& key) const;
  double Number(const std::string& key) const;
  // At least 1.
  uint32_t page_size() const;

  // The tenants' IDs, those with the most pages first.
  std::vector<std::string> Tenants() const;

 private:
  std::map<std::string, std::string> values_;
};

std::string HumanCount(double count);                 // "1,234,567"
std::string HumanBytes(double bytes);                 // "1.5 GiB"
std::string GigabytesPerDay(double bytes_per_day);    // "0.25 GB a day"
std::string HumanDuration(double seconds);            // "85 us", "1.2 s", "3 h 5 min"
std::string HumanPercent(double part, double whole);  // "99.5%", or "-" if `whole` is 0

}  // namespace alphafs
