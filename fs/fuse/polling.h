// Decides whether to poll for the next request instead of sleeping. One thread owns it.
//
// Polling pays while a program on another core sends request after request. It is wasted when the
// program thinks in between, and does harm when the program needs this very core. So each poll that
// finds nothing doubles the number of chances that are passed over before the next.
#pragma once

#include <algorithm>

namespace alphafs {

class Polling {
 public:
  bool WorthTrying() {
    if (to_skip_ == 0) return true;
    --to_skip_;
    return false;
  }

  void Record(bool found) {
    misses_ = found ? std::max(misses_ - 1, 0) : std::min(misses_ + 1, kMostMisses);
    to_skip_ = found ? 0 : (1 << misses_) / 4;
  }

 private:
  static constexpr int kMostMisses = 8;

  int misses_ = 0;
  int to_skip_ = 0;
};

}  // namespace alphafs
