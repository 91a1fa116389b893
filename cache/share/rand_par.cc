// RAND-PAR (section 3.2 of the paper). Time is cut into *chunks* of two parts. In the primary part,
// each of the r active tenants gets ⌈log r⌉ boxes of height k/r. For the second, RAND-GREEN draws
// one height j, and each tenant gets one box of it, k/j tenants at a time, while the others wait.
//
// Where tenants cannot be made to wait, that schedule runs in half of the memory, and the other
// half is split equally and added to it.
#include <algorithm>
#include <bit>
#include <vector>

#include "cache/share/box_scheduler.h"
#include "cache/share/rand_green.h"

namespace alphafs {
namespace {

class RandPar final : public BoxScheduler {
 public:
  explicit RandPar(const SchedulerConfig& config)
      : reserved_(config.may_stall ? 0 : config.pages / 2),
        pages_(config.pages - reserved_),
        green_(config.seed) {}

  uint64_t Step(absl::Span<const size_t> active, absl::Span<Box> boxes) override {
    std::erase_if(waiting_, [&](size_t tenant) {
      return !std::binary_search(active.begin(), active.end(), tenant);
    });
    if (waiting_.empty()) StartChunk(active);

    const bool primary = primary_boxes_ > 0;
    const size_t length = primary ? base_height_ : drawn_height_;
    const size_t floor = reserved_ / active.size();
    for (const size_t tenant : active) {
      boxes[tenant] = {
          .height = floor + (primary ? base_height_ : 0), .left = length, .is_new = true};
    }
    if (primary) {
      --primary_boxes_;
      return length;
    }
    for (size_t room = pages_ / drawn_height_; room > 0 && !waiting_.empty(); --room) {
      boxes[waiting_.back()].height += drawn_height_;
      waiting_.pop_back();
    }
    return length;
  }

  void Restart() override { waiting_.clear(); }

 private:
  void StartChunk(absl::Span<const size_t> active) {
    const size_t tenants = active.size();
    base_height_ = pages_ / tenants;
    primary_boxes_ = std::bit_width(tenants - 1);
    drawn_height_ = green_.Draw(BoxHeights(base_height_ * std::bit_floor(tenants), tenants));
    waiting_.assign(active.rbegin(), active.rend());
  }

  const size_t reserved_;  // The pages that are split equally.
  const size_t pages_;     // The pages that the schedule runs in.
  RandGreen green_;
  size_t base_height_ = 0;
  size_t drawn_height_ = 0;
  size_t primary_boxes_ = 0;  // Still to come in this chunk.
  // The tenants that have yet to get their box of the drawn height, with the next at the back.
  std::vector<size_t> waiting_;
};

}  // namespace

std::unique_ptr<BoxScheduler> MakeRandPar(const SchedulerConfig& config) {
  return std::make_unique<RandPar>(config);
}

}  // namespace alphafs
