#include "fs/core/reference_counts.h"

#include <gtest/gtest.h>

#include "tests/support/dice.h"

namespace alphafs::test {
namespace {

TEST(ReferenceCountsTest, AgreesWithPlainCountsBelowAndAboveAByte) {
  Dice dice(1);
  ReferenceCounts counts;
  std::array<uint64_t, 40> model{};
  for (int step = 0; step < 5000; ++step) {
    const uint64_t number = dice.Below(model.size());
    const auto amount = dice.OneOf<uint64_t>({1, 2, 254, 255, 256, 700, model[number] % 1000});
    if (dice.Percent(40)) {
      for (uint64_t i = 0; i < amount; ++i) counts.Add(Ino{number});
      model[number] += amount;
    } else {
      counts.Remove(Ino{number}, amount);
      model[number] -= std::min(model[number], amount);
    }
    for (uint64_t each = 0; each < model.size(); ++each) {
      ASSERT_EQ(counts.Has(Ino{each}), model[each] != 0) << "inode " << each << ", step " << step;
    }
  }
}

}  // namespace
}  // namespace alphafs::test
