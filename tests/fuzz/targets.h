// The fuzz targets: one for each parser of bytes that come from outside. libFuzzer drives them in
// libfuzzer/, and fuzz_test runs them over their seeds and over what has been found before.
#pragma once

#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace alphafs::test {

struct FuzzTarget {
  absl::string_view name;
  // Returns whether the parser accepted the input. Aborts if what it made of it breaks a promise.
  bool (*run)(absl::string_view input);
  std::vector<std::string> seeds;  // All are accepted.
};

std::vector<FuzzTarget> StoredFormatTargets();
std::vector<FuzzTarget> TextTargets();

inline std::vector<FuzzTarget> FuzzTargets() {
  std::vector<FuzzTarget> targets = StoredFormatTargets();
  for (const FuzzTarget& target : TextTargets()) targets.push_back(target);
  return targets;
}

}  // namespace alphafs::test
