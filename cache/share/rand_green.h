// RAND-GREEN: each box's height is drawn on its own, with probability proportional to 1/height².
// Every height then takes the same expected memory impact, so whichever height the requests need
// next, the wait for it costs only a logarithmic factor more than its box.
//
// Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace alphafs {

// `top`, halved again and again while it stays positive and has shrunk by no more than `range`
// times; from the smallest.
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
