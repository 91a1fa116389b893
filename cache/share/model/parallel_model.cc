#include "cache/share/model/parallel_model.h"

#include <algorithm>
#include <functional>
#include <queue>
#include <utility>

#include "cache/share/model/checks.h"
#include "cache/share/model/lru_list.h"
#include "cache/share/model/timeline_recorder.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Fills in the totals from the tenants' results.
ParallelResult Summarize(std::vector<TenantResult> tenants, uint64_t peak_memory,
                         Timeline timeline) {
  ParallelResult result{.peak_memory = peak_memory, .timeline = std::move(timeline)};
  for (const TenantResult& tenant : tenants) {
    result.makespan = std::max(result.makespan, tenant.completion_time);
    result.mean_completion_time += tenant.completion_time;
    result.memory_impact += tenant.memory_impact;
  }
  result.mean_completion_time /= tenants.size();
  result.tenants = std::move(tenants);
  return result;
}

size_t RequestsServed(const TenantResult& tenant) { return tenant.hits + tenant.misses; }

// Serves the requests that begin in the step from `from` to `to`. A miss that would outlast the box
// waits for the next box. `tenant.completion_time` is the tenant's clock.
void ServeStep(const NumberedSequence& sequence, const Box& box, uint64_t from, uint64_t to,
               uint64_t miss_cost, LruList& cache, TenantResult& tenant) {
  while (cache.size() > (box.is_new ? 0 : box.height)) cache.RemoveOldest();
  if (box.height == 0) return;
  const uint64_t box_end = from + box.left * miss_cost;
  uint64_t& clock = tenant.completion_time;
  clock = std::max(clock, from);
  while (clock < to && RequestsServed(tenant) < sequence.size()) {
    const uint32_t page = sequence.requests[RequestsServed(tenant)];
    if (cache.Contains(page)) {
      ++tenant.hits;
      ++clock;
    } else {
      if (clock + miss_cost > box_end) return;
      if (cache.size() == box.height) cache.RemoveOldest();
      ++tenant.misses;
      clock += miss_cost;
    }
    cache.Touch(page);
  }
}

// All tenants in one LRU cache. A miss takes its frame at once, and the page cannot be evicted
// before it has arrived.
class GlobalRun {
 public:
  GlobalRun(absl::Span<const NumberedSequence> sequences, const ModelConfig& config)
      : sequences_(sequences),
        config_(config),
        first_pages_(FirstPages(sequences)),
        cache_(first_pages_.back()),
        tenants_(sequences.size()),
        holdings_(sequences.size()),
        timeline_(sequences.size()) {}

  ParallelResult Run() && {
    using Event = std::pair<uint64_t, size_t>;  // When a tenant is ready, and which.
    std::priority_queue<Event, std::vector<Event>, std::greater<>> ready;
    for (size_t tenant = 0; tenant < sequences_.size(); ++tenant) ready.emplace(0, tenant);
    while (!ready.empty()) {
      const size_t tenant = ready.top().second;
      now_ = ready.top().first;
      ready.pop();
      const size_t served = RequestsServed(tenants_[tenant]);
      if (served > 0) cache_.Touch(Page(tenant, served - 1));
      if (served < sequences_[tenant].size()) {
        ready.emplace(now_ + BeginRequest(tenant, Page(tenant, served)), tenant);
      } else {
        FinishTenant(tenant);
      }
    }
    return Summarize(std::move(tenants_), peak_, std::move(timeline_).Build());
  }

 private:
  struct Holding {
    size_t pages = 0;
    uint64_t since = 0;
  };

  // Where each tenant's page numbers begin, and then their total.
  static std::vector<uint32_t> FirstPages(absl::Span<const NumberedSequence> sequences) {
    std::vector<uint32_t> first = {0};
    for (const NumberedSequence& sequence : sequences) {
      first.push_back(first.back() + sequence.pages);
    }
    return first;
  }

  uint32_t Page(size_t tenant, size_t position) const {
    return first_pages_[tenant] + sequences_[tenant].requests[position];
  }

  // Begins a request and returns how long it takes.
  uint64_t BeginRequest(size_t tenant, uint32_t page) {
    if (cache_.Contains(page)) {
      cache_.Touch(page);
      ++tenants_[tenant].hits;
      return 1;
    }
    if (used_ == config_.pages) {
      const auto after = std::ranges::upper_bound(first_pages_, cache_.RemoveOldest());
      const size_t owner = after - first_pages_.begin() - 1;
      SetPagesHeld(owner, holdings_[owner].pages - 1);
    }
    SetPagesHeld(tenant, holdings_[tenant].pages + 1);
    ++tenants_[tenant].misses;
    return config_.miss_cost;
  }

  void FinishTenant(size_t tenant) {
    for (uint32_t page = first_pages_[tenant]; page < first_pages_[tenant + 1]; ++page) {
      if (cache_.Contains(page)) cache_.Remove(page);
    }
    SetPagesHeld(tenant, 0);
    tenants_[tenant].completion_time = now_;
  }

  void SetPagesHeld(size_t tenant, size_t pages) {
    const Holding old = std::exchange(holdings_[tenant], {pages, now_});
    timeline_.Add(tenant, old.since, now_, old.pages);
    tenants_[tenant].memory_impact += static_cast<double>(old.pages) * (now_ - old.since);
    used_ = used_ + pages - old.pages;
    peak_ = std::max(peak_, used_);
  }

  const absl::Span<const NumberedSequence> sequences_;
  const ModelConfig config_;
  const std::vector<uint32_t> first_pages_;
  LruList cache_;
  std::vector<TenantResult> tenants_;
  std::vector<Holding> holdings_;
  TimelineRecorder timeline_;
  uint64_t now_ = 0;
  size_t used_ = 0;
  size_t peak_ = 0;
};

}  // namespace

ParallelResult RunInBoxes(absl::Span<const NumberedSequence> sequences, BoxScheduler& scheduler,
                          uint64_t miss_cost) {
  std::vector<TenantResult> tenants(sequences.size());
  std::vector<Box> boxes(sequences.size());
  std::vector<LruList> caches;
  std::vector<size_t> active;
  for (size_t t = 0; t < sequences.size(); ++t) {
    caches.emplace_back(sequences[t].pages);
    if (sequences[t].size() > 0) active.push_back(t);
  }

  TimelineRecorder timeline(sequences.size());
  uint64_t peak = 0;
  for (uint64_t from = 0; !active.empty();) {
    const uint64_t to = from + scheduler.Step(active, absl::MakeSpan(boxes)) * miss_cost;
    const auto finished = [&](size_t t) {
      return RequestsServed(tenants[t]) == sequences[t].size() && tenants[t].completion_time <= to;
    };
    uint64_t used = 0;
    for (const size_t t : active) {
      ServeStep(sequences[t], boxes[t], from, to, miss_cost, caches[t], tenants[t]);
      const uint64_t until = finished(t) ? tenants[t].completion_time : to;
      timeline.Add(t, from, until, boxes[t].height);
      tenants[t].memory_impact += static_cast<double>(boxes[t].height) * (until - from);
      used += boxes[t].height;
    }
    peak = std::max(peak, used);
    std::erase_if(active, finished);
    from = to;
  }
  return Summarize(std::move(tenants), peak, std::move(timeline).Build());
}

absl::StatusOr<ParallelResult> RunParallel(absl::Span<const Sequence> sequences, ShareMode mode,
                                           const ModelConfig& config) {
  RETURN_IF_ERROR(CheckModel(sequences, config));
  const std::vector<NumberedSequence> numbered(sequences.begin(), sequences.end());
  if (mode == ShareMode::kGlobal) return GlobalRun(numbered, config).Run();
  const auto scheduler = MakeScheduler(mode, {.pages = config.pages, .seed = config.seed});
  return RunInBoxes(numbered, *scheduler, config.miss_cost);
}

}  // namespace alphafs
