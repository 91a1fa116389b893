// What the simulator's tests have in common.
#pragma once

#include <gtest/gtest.h>

#include <fstream>
#include <initializer_list>
#include <sstream>
#include <string>

#include "absl/strings/match.h"
#include "absl/strings/string_view.h"
#include "tests/support/temp_dir.h"

namespace alphafs::test {

inline testing::AssertionResult Has(absl::string_view text,
                                    std::initializer_list<absl::string_view> parts) {
  for (const absl::string_view part : parts) {
    if (!absl::StrContains(text, part)) {
      return testing::AssertionFailure() << "no \"" << part << "\" in: " << text.substr(0, 2000);
    }
  }
  return testing::AssertionSuccess();
}

inline void WriteFile(const std::string& path, absl::string_view text) {
  std::ofstream(path, std::ios::binary) << text;
}

inline std::string ReadFile(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path, std::ios::binary).rdbuf();
  return text.str();
}

}  // namespace alphafs::test
