// The size of a *green* cache, which gives up hits to save memory. It is the height of RAND-GREEN's
// current box, from a floor of k/kDefaultGreenRange up to k. box_scheduler.h defines boxes.
//
// A box lasts kStretch times as long as in the model. A box that lasted only as long as it takes to
// fill would be gone before its pages earned a hit, and before its memory was worth returning.
// The cache starts at the floor, and returns there when it gets no requests. The Pager owns this
// object. Not thread-safe.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "cache/share/rand_green.h"
#include "cache/share/share_mode.h"

namespace alphafs {

class GreenLimit {
 public:
  static constexpr uint64_t kStretch = 8;
  static constexpr uint64_t kIdleTicks = 2;

  // No height is below 2, the least that a policy can work in.
  GreenLimit(size_t pages, uint64_t seed)
      : heights_(BoxHeights(pages, std::min(kDefaultGreenRange, pages / 2))), green_(seed) {
    BeginBox(heights_.front());
  }

  // Lets the model time of one request pass.
  void AdvanceTime(uint64_t cost) {
    idle_ticks_ = 0;
    time_left_ -= static_cast<int64_t>(cost);
    if (time_left_ <= 0) BeginBox(green_.Draw(heights_));
  }

  void Tick() {
    if (++idle_ticks_ > kIdleTicks && height_ != heights_.front()) BeginBox(heights_.front());
  }

  size_t height() const { return height_; }

 private:
  void BeginBox(size_t height) {
    height_ = height;
    time_left_ = height * kDefaultMissCost * kStretch;
  }

  std::vector<size_t> heights_;
  RandGreen green_;
  size_t height_ = 0;
  int64_t time_left_ = 0;
  uint64_t idle_ticks_ = 0;  // Ticks since the last request.
};

}  // namespace alphafs
