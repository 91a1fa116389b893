// RAND-GREEN: each box's height is drawn on its own, with probability proportional to 1/height².
// Every height then has the same expected *memory impact*, which is pages times time. So whichever
// height the requests need next, the wait for it costs only a logarithmic factor more than its box.
//
// Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace alphafs {

// The heights top, top/2, top/4 and so on, down to top/`range` or to 1, in ascending order.
std::vector<size_t> BoxHeights(size_t top, size_t range);

class RandGreen {
 public:
  explicit RandGreen(uint64_t seed) : random_(seed) {}

  // One of `heights`, which come from BoxHeights().
  size_t Draw(const std::vector<size_t>& heights);

 private:
  std::mt19937_64 random_;
};

}  // namespace alphafs
