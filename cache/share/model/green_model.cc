// Green paging for one tenant: RAND-GREEN's boxes, the best boxes, and each fixed size.
#include <functional>
#include <limits>
#include <utility>

#include "cache/share/model/checks.h"
#include "cache/share/model/model.h"
#include "cache/share/model/parallel_model.h"
#include "cache/share/rand_green.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Gives a lone tenant one box after another.
class BoxSeries final : public BoxScheduler {
 public:
  explicit BoxSeries(std::function<size_t()> next_height) : next_height_(std::move(next_height)) {}

  uint64_t Step(absl::Span<const size_t> /*active*/, absl::Span<Box> boxes) override {
    const size_t height = next_height_();
    boxes[0] = {.height = height, .left = height, .is_new = true};
    return height;
  }

  void Restart() override {}

 private:
  const std::function<size_t()> next_height_;
};

// The requests that a box of one height can serve, as its start moves back from the sequence's end.
// A box has no time for more misses than it has pages, so it misses once on each distinct page.
class BoxWindow {
 public:
  BoxWindow(const NumberedSequence& sequence, size_t height, uint64_t miss_cost)
      : requests_(sequence.requests),
        height_(height),
        miss_cost_(miss_cost),
        uses_(sequence.pages),
        end_(sequence.size()) {}

  void BeginOneEarlier(size_t begin) {
    time_ += uses_[requests_[begin]]++ == 0 ? miss_cost_ : 1;
    while (time_ > height_ * miss_cost_) time_ -= --uses_[requests_[--end_]] == 0 ? miss_cost_ : 1;
  }

  size_t end() const { return end_; }
  double impact() const {
    return static_cast<double>(height_) * (end_ == requests_.size() ? time_ : height_ * miss_cost_);
  }

 private:
  const std::vector<uint32_t>& requests_;
  const size_t height_;
  const uint64_t miss_cost_;
  std::vector<uint32_t> uses_;  // How often the window requests each page.
  size_t end_;
  uint64_t time_ = 0;
};

// The heights of the boxes that serve `sequence` with the least impact.
std::vector<size_t> BestBoxes(const NumberedSequence& sequence, const std::vector<size_t>& heights,
                              uint64_t miss_cost) {
  // The best way to serve the requests from some position on, and its first box.
  struct Plan {
    double impact = std::numeric_limits<double>::infinity();
    uint32_t rung = 0;  // An index into `heights`.
    uint32_t end = 0;
  };
  std::vector<Plan> plans(sequence.size() + 1);
  plans.back().impact = 0;
  std::vector<BoxWindow> windows;
  windows.reserve(heights.size());
  for (const size_t height : heights) windows.emplace_back(sequence, height, miss_cost);

  for (size_t begin = sequence.size(); begin-- > 0;) {
    for (uint32_t rung = 0; rung < windows.size(); ++rung) {
      BoxWindow& window = windows[rung];
      window.BeginOneEarlier(begin);
      const double impact = window.impact() + plans[window.end()].impact;
      if (impact < plans[begin].impact) {
        plans[begin] = {impact, rung, static_cast<uint32_t>(window.end())};
      }
    }
  }
  std::vector<size_t> best;
  for (size_t at = 0; at < sequence.size(); at = plans[at].end) {
    best.push_back(heights[plans[at].rung]);
  }
  return best;
}

}  // namespace

absl::StatusOr<GreenResult> RunGreen(const Sequence& sequence, const ModelConfig& config,
                                     size_t range) {
  RETURN_IF_ERROR(CheckModel({&sequence, 1}, config));
  if (range == 0) return Error(EINVAL, "the range of green paging must be at least 1, not 0");
  const NumberedSequence numbered(sequence);
  const std::vector<size_t> heights = BoxHeights(config.pages, range);
  const auto run = [&](BoxScheduler&& scheduler) {
    ParallelResult result = RunInBoxes({&numbered, 1}, scheduler, config.miss_cost);
    return GreenRun{.memory_impact = result.memory_impact,
                    .completion_time = result.makespan,
                    .misses = result.tenants[0].misses,
                    .peak_memory = result.peak_memory,
                    .timeline = std::move(result.timeline)};
  };

  GreenResult result;
  RandGreen green(config.seed);
  result.rand_green = run(BoxSeries([&] { return green.Draw(heights); }));
  const std::vector<size_t> best = BestBoxes(numbered, heights, config.miss_cost);
  size_t next = 0;
  result.best_boxes = run(BoxSeries([&] { return best[next++]; }));
  for (const size_t height : heights) {
    result.fixed.push_back({height, run(std::move(*MakeEqual({.pages = height})))});
  }
  return result;
}

}  // namespace alphafs
