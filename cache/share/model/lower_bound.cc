// A tenant can finish by the time T only if two things hold. First, it could do so alone, with all
// k pages and MIN's evictions. Second, it gets enough hits, and those cost memory: a page that hits
// has been cached since its last request, while a miss holds a frame for s. Whichever tenants
// finish by T must fit their cheapest such hits and misses into the k·T that there is.
#include <algorithm>
#include <limits>
#include <numeric>
#include <queue>

#include "cache/share/model/checks.h"
#include "cache/share/model/model.h"
#include "cache/share/model/numbered_sequence.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

uint64_t MinMisses(const std::vector<uint32_t>& next_uses, size_t pages) {
  // A cached page is known by the position of its next request. Positions that have passed stay in
  // the heap, but never come to its top while anything is cached.
  std::priority_queue<uint32_t> cached;
  std::vector<bool> will_hit(next_uses.size() + 1);
  size_t size = 0;
  uint64_t misses = 0;
  for (size_t i = 0; i < next_uses.size(); ++i) {
    if (!will_hit[i]) {
      ++misses;
      if (size == pages) {
        will_hit[cached.top()] = false;
        cached.pop();
      } else {
        ++size;
      }
    }
    cached.push(next_uses[i]);
    will_hit[next_uses[i]] = true;
  }
  return misses;
}

// What one tenant needs in order to meet a deadline.
class Demand {
 public:
  Demand(const NumberedSequence& sequence, const ModelConfig& config)
      : miss_cost_(config.miss_cost),
        max_time_(sequence.size() * miss_cost_),
        min_time_(sequence.size() +
                  MinMisses(sequence.NextUses(), config.pages) * (miss_cost_ - 1)) {
    // A *stay* is the time for which a page must be cached in order to hit. Stays are shortest if
    // only the first request for each page misses.
    std::vector<uint64_t> last_end(sequence.pages);
    std::vector<uint64_t> stays;
    uint64_t now = 0;
    for (const uint32_t page : sequence.requests) {
      const bool repeat = last_end[page] != 0;
      now += repeat ? 1 : miss_cost_;
      if (repeat) stays.push_back(now - last_end[page]);
      last_end[page] = now;
    }
    std::sort(stays.begin(), stays.end());
    min_impacts_.push_back(max_time_);
    for (const uint64_t stay : stays) {
      min_impacts_.push_back(min_impacts_.back() + stay - miss_cost_);
    }
    for (size_t hits = stays.size(); hits-- > 0;) {
      min_impacts_[hits] = std::min(min_impacts_[hits], min_impacts_[hits + 1]);
    }
  }

  double MinImpact(uint64_t deadline) const {
    if (deadline < min_time_) return std::numeric_limits<double>::infinity();
    const uint64_t to_save = max_time_ - std::min(max_time_, deadline);
    return min_impacts_[(to_save + miss_cost_ - 2) / (miss_cost_ - 1)];
  }

  uint64_t max_time() const { return max_time_; }

 private:
  uint64_t miss_cost_;
  uint64_t max_time_;
  uint64_t min_time_;
  std::vector<double> min_impacts_;  // [h] is the least memory impact with h hits or more.
};

// Whether the memory could suffice for `count` of the tenants to finish by `deadline`.
bool CanFinish(const std::vector<Demand>& demands, size_t count, uint64_t deadline, size_t pages) {
  std::vector<double> impacts;
  impacts.reserve(demands.size());
  for (const Demand& demand : demands) impacts.push_back(demand.MinImpact(deadline));
  std::nth_element(impacts.begin(), impacts.begin() + count - 1, impacts.end());
  return std::accumulate(impacts.begin(), impacts.begin() + count, 0.0) <=
         static_cast<double>(pages) * deadline;
}

}  // namespace

absl::StatusOr<ParallelBound> LowerBound(absl::Span<const Sequence> sequences,
                                         const ModelConfig& config) {
  RETURN_IF_ERROR(CheckModel(sequences, config));
  std::vector<Demand> demands;
  uint64_t max_time = 0;
  for (const Sequence& sequence : sequences) {
    demands.emplace_back(NumberedSequence(sequence), config);
    max_time = std::max(max_time, demands.back().max_time());
  }
  ParallelBound bound;
  uint64_t earliest = 0;  // The earliest time at which `count` tenants can have finished.
  for (size_t count = 1; count <= demands.size(); ++count) {
    for (uint64_t enough = max_time; earliest < enough;) {
      const uint64_t middle = std::midpoint(earliest, enough);
      if (CanFinish(demands, count, middle, config.pages)) {
        enough = middle;
      } else {
        earliest = middle + 1;
      }
    }
    bound.mean_completion_time += earliest;
  }
  bound.makespan = earliest;
  bound.mean_completion_time /= demands.size();
  return bound;
}

}  // namespace alphafs
