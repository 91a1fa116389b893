#include "cache/share/rand_green.h"

#include <algorithm>

namespace alphafs {

std::vector<size_t> BoxHeights(size_t top, size_t range) {
  std::vector<size_t> heights;
  for (; top > 0 && range > 0; top /= 2, range /= 2) heights.push_back(top);
  std::reverse(heights.begin(), heights.end());
  return heights;
}

size_t RandGreen::Draw(const std::vector<size_t>& heights) {
  // Each doubling happens one time in four. A draw that goes over the top starts again.
  size_t rung = 0;
  while (random_() % 4 == 0) rung = (rung + 1) % heights.size();
  return heights[rung];
}

}  // namespace alphafs
