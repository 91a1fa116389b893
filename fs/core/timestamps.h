// Reading the clock for an inode's timestamps, and comparing them.
#pragma once

#include <ctime>
#include <tuple>

namespace alphafs {

// Reads the precise clock and not the coarse one, so that a change made just after a stat(2) always
// shows.
inline timespec Now() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return now;
}

inline bool Before(const timespec& a, const timespec& b) {
  return std::tie(a.tv_sec, a.tv_nsec) < std::tie(b.tv_sec, b.tv_nsec);
}

}  // namespace alphafs
