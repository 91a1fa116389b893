#include <gtest/gtest.h>

#include <algorithm>

#include "absl/strings/escaping.h"
#include "tests/fuzz/targets.h"
#include "tests/support/dice.h"

namespace alphafs::test {
namespace {

TEST(FuzzTargets, AcceptTheirSeeds) {
  for (const FuzzTarget& target : FuzzTargets()) {
    for (const std::string& seed : target.seeds) {
      EXPECT_TRUE(target.run(seed)) << target.name << ": " << seed;
    }
  }
}

// Each of these would break a promise if it were accepted. The inputs are escaped as in C.
TEST(FuzzTargets, RefusePastFindings) {
  constexpr std::pair<absl::string_view, absl::string_view> kFindings[] = {
      {"schema", R"(\x09\x64\x01\x01\x01\x09../x\x02\x08)"},
      {"schema", R"(\x05\x64\x01\x01\x00x\x02\x08)"},
      {"acl", R"(\x02\0\0\0\x01\0\x06\0\0\0\0\0)"},
  };
  const std::vector<FuzzTarget> targets = FuzzTargets();
  for (const auto& [name, escaped] : kFindings) {
    std::string input;
    ASSERT_TRUE(absl::CUnescape(escaped, &input)) << escaped;
    EXPECT_FALSE(std::ranges::find(targets, name, &FuzzTarget::name)->run(input)) << escaped;
  }
}

TEST(FuzzTargets, KeepTheirPromisesWhenSeedsAreMutated) {
  Dice dice(1);
  for (const FuzzTarget& target : FuzzTargets()) {
    int refused = 0;
    for (int round = 0; round < 3000; ++round) {
      std::string input = dice.Pick(target.seeds);
      for (uint64_t left = dice.Between(1, 3); left > 0; --left) {
        input.replace(dice.Below(input.size() + 1), dice.Below(2), dice.Bytes(dice.Below(2)));
      }
      refused += target.run(input) ? 0 : 1;
    }
    EXPECT_GT(refused, 0) << target.name;
  }
}

}  // namespace
}  // namespace alphafs::test
