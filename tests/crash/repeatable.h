// Takes the last chance out of the code under test. This program is linked so that its calls for
// entropy and for the time of day arrive here.
#pragma once

#include <cstdint>

namespace alphafs::test {

// From now on epochs, salts and timestamps follow from `seed`. A higher seed starts the clock
// later.
void MakeRepeatable(uint64_t seed);

}  // namespace alphafs::test
