// DET-PAR (Lemma 6 of the paper), fitted into k pages. A phase begins with n tenants and ends when
// half of them have finished. Half of the memory gives each tenant a *base box* of height
// b = k/2n. The other half is cut into a *strip* for each of the heights 2b, 4b, ..., and the
// tenants take turns at the boxes of each strip.
//
// A box of height z begins at a multiple of z and takes the place of its tenant's base box, so a
// tenant holds one box at a time. A tenant that misses a turn while in a taller box gets it later.
#include <algorithm>
#include <bit>
#include <vector>

#include "cache/share/box_scheduler.h"

namespace alphafs {
namespace {

struct Strip {
  size_t height = 0;
  size_t lanes = 0;             // How many boxes the strip has at a time.
  std::vector<uint64_t> turns;  // The boxes that each tenant has had in this phase.

  size_t width() const { return height * lanes; }
};

size_t PagesAboveBase(const std::vector<Strip>& strips, size_t base) {
  size_t pages = 0;
  for (const Strip& strip : strips) pages += strip.lanes * (strip.height - base);
  return pages;
}

// As many strips as fit in `spare` pages, the tallest first. Half of those pages are divided evenly
// among the strips, which is what bounds the wait for each height; a taller box gets one lane.
std::vector<Strip> CutStrips(size_t base, size_t spare, size_t tenants) {
  std::vector<Strip> strips;
  for (size_t count = std::bit_width(tenants); count > 0; --count) {
    strips.clear();
    for (size_t height = base << count; height > base; height /= 2) {
      const size_t lanes = std::clamp<size_t>(spare / (2 * count * height), 1, tenants);
      strips.push_back({.height = height, .lanes = lanes});
    }
    if (PagesAboveBase(strips, base) <= spare) break;
  }
  // What is left over widens the narrowest strips.
  for (size_t left = spare - PagesAboveBase(strips, base);;) {
    Strip* narrowest = nullptr;
    for (Strip& strip : strips) {
      if (strip.lanes == tenants || strip.height - base > left) continue;
      if (narrowest == nullptr || strip.width() < narrowest->width()) narrowest = &strip;
    }
    if (narrowest == nullptr) return strips;
    ++narrowest->lanes;
    left -= narrowest->height - base;
  }
}

class DetPar final : public BoxScheduler {
 public:
  explicit DetPar(size_t pages) : pages_(pages) {}

  uint64_t Step(absl::Span<const size_t> active, absl::Span<Box> boxes) override {
    if (phase_tenants_ == 0 || active.size() <= phase_tenants_ / 2) StartPhase(active);

    std::vector<size_t> unboxed;
    for (const size_t tenant : active) {
      const CurrentBox& current = current_boxes_[tenant];
      if (current.end > now_) {
        boxes[tenant] = {.height = current.height, .left = current.end - now_};
      } else {
        unboxed.push_back(tenant);
      }
    }
    const auto give = [&](size_t tenant, size_t height) {
      current_boxes_[tenant] = {.height = height, .end = now_ + height};
      boxes[tenant] = {.height = height, .left = height, .is_new = true};
    };
    for (Strip& strip : strips_) {
      if (now_ % strip.height != 0) continue;
      SortByTurn(strip, unboxed);
      for (size_t lane = 0; lane < strip.lanes && !unboxed.empty(); ++lane) {
        give(unboxed.back(), strip.height);
        ++strip.turns[unboxed.back()];
        unboxed.pop_back();
      }
    }
    for (const size_t tenant : unboxed) give(tenant, base_);
    now_ += base_;
    return base_;
  }

  void Restart() override { phase_tenants_ = 0; }

 private:
  struct CurrentBox {
    size_t height = 0;
    uint64_t end = 0;
  };

  void StartPhase(absl::Span<const size_t> active) {
    phase_tenants_ = active.size();
    first_in_line_ = active[phases_++ % active.size()];
    now_ = 0;
    base_ = pages_ / (2 * phase_tenants_);
    current_boxes_.assign(active.back() + 1, {});
    strips_ = CutStrips(base_, pages_ - base_ * phase_tenants_, phase_tenants_);
    for (Strip& strip : strips_) strip.turns.resize(current_boxes_.size());
  }

  // Puts the tenant whose turn is next at the back.
  void SortByTurn(const Strip& strip, std::vector<size_t>& tenants) const {
    const auto place = [&](size_t tenant) {
      return std::pair(strip.turns[tenant], tenant - first_in_line_);  // Wraps around.
    };
    std::sort(tenants.begin(), tenants.end(),
              [&](size_t a, size_t b) { return place(a) > place(b); });
  }

  const size_t pages_;
  uint64_t phases_ = 0;
  size_t phase_tenants_ = 0;
  size_t first_in_line_ = 0;  // Changes with the phase, so that short phases favour nobody.
  uint64_t now_ = 0;          // Since the phase began.
  size_t base_ = 0;
  std::vector<CurrentBox> current_boxes_;  // By tenant.
  std::vector<Strip> strips_;
};

}  // namespace

std::unique_ptr<BoxScheduler> MakeDetPar(const SchedulerConfig& config) {
  return std::make_unique<DetPar>(config.pages);
}

}  // namespace alphafs
