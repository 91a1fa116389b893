// Decides whether to poll for the next request instead of sleeping. One thread owns it.
//
// Polling pays while a program on another core sends request after request. It is wasted when the
// program thinks in between, and does harm when the program needs this very core. So each poll that
// finds nothing doubles the number of times that the thread sleeps without polling first.
#pragma once

#include <algorithm>

namespace alphafs {

class PollBackoff {
 public:
  // To be called once at each chance to poll.
  bool ShouldPoll() {
    if (to_skip_ == 0) return true;
    --to_skip_;
    return false;
  }

  // Takes the result of a poll.
  void Record(bool found) {
    misses_ = found ? std::max(misses_ - 1, 0) : std::min(misses_ + 1, kMaxMisses);
    to_skip_ = found ? 0 : (1 << misses_) / 4;
  }

 private:
  static constexpr int kMaxMisses = 8;

  int misses_ = 0;  // Raised by a poll that finds nothing, and lowered by one that finds a request.
  int to_skip_ = 0;  // Chances to let pass before the next poll.
};

}  // namespace alphafs
