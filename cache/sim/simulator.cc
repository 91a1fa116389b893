#include "cache/sim/simulator.h"

#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/policy/layers.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Enough to pay for starting the threads, and for refilling the processor's caches at each switch
// from one run to the next.
constexpr size_t kEventsPerBatch = 128 * 1024;

using Events = absl::Span<const TraceEvent>;
using Consumer = std::function<void(Events)>;

// The runs for one cache size and α.
struct CacheRuns {
  std::vector<std::unique_ptr<Replay>> replays;  // For each policy; null for α-MIN.
  std::unique_ptr<Layers> layers;                // Only if nothing else yields the optimum.
  std::optional<Costs> min;

  std::optional<Optimum> optimum() const {
    if (min) return Optimum{min->evictions};
    if (layers) return layers->optimum();
    for (const auto& replay : replays) {
      if (replay && replay->policy().optimum()) return replay->policy().optimum();
    }
    return std::nullopt;
  }
};

void FeedLayers(Layers& layers, Events events) {
  for (const TraceEvent& event : events) {
    if (event.is_request()) {
      layers.Request(event.page());
    } else {
      layers.Forget(event.pages);
    }
  }
}

// Hands each batch of the trace to all consumers while it reads the next. `check` is called after
// each batch, and an error from it ends the pass.
absl::Status StreamTrace(Trace& trace, absl::Span<const Consumer> consumers, const Workers& workers,
                         absl::FunctionRef<absl::Status()> check) {
  std::vector<TraceEvent> batch;
  std::vector<TraceEvent> next;
  absl::Status read = trace.Read(kEventsPerBatch, batch);
  for (uint64_t events = 0; read.ok() && !batch.empty(); batch.swap(next)) {
    const TraceInfo info = trace.info();
    next.clear();
    workers.ForEach(consumers.size() + 1, [&](size_t task) {
      if (task == 0) {
        read = trace.Read(kEventsPerBatch, next);
      } else {
        consumers[task - 1](batch);
      }
    });
    RETURN_IF_ERROR(check());
    events += batch.size();
    workers.progress("Simulating", info.total == 0 ? events : info.done, info.total);
  }
  return read;
}

}  // namespace

std::optional<double> RunResult::ratio() const {
  if (optimum.evictions == 0) return costs.evictions == 0 ? std::optional(1.0) : std::nullopt;
  return static_cast<double>(costs.evictions) / static_cast<double>(optimum.evictions);
}

absl::StatusOr<Simulation> Simulate(Trace& trace, absl::Span<const std::string> policies,
                                    absl::Span<const PolicyConfig> caches, const Workers& workers) {
  const bool offline = std::find(policies.begin(), policies.end(), kMinPolicy) != policies.end();
  Simulation simulation;
  RecordedTrace recorded;
  std::vector<CacheRuns> groups(caches.size());
  std::vector<Consumer> consumers;
  for (size_t i = 0; i < caches.size(); ++i) {
    CacheRuns& group = groups[i];
    for (const std::string& policy : policies) {
      std::unique_ptr<Replay>& replay = group.replays.emplace_back();
      if (policy == kMinPolicy) continue;
      replay = std::make_unique<Replay>(MakePolicy(policy, caches[i]), caches[i].pages);
      consumers.emplace_back([&replay = *replay](Events events) { replay.Serve(events); });
    }
    if (offline || group.optimum()) continue;
    group.layers = std::make_unique<Layers>(caches[i]);
    consumers.emplace_back([&group](Events events) { FeedLayers(*group.layers, events); });
  }
  consumers.emplace_back([&](Events events) {
    if (offline) recorded.Append(events);
    for (const TraceEvent& event : events) {
      simulation.requests += event.is_request();
      simulation.writes += event.kind == TraceEvent::Kind::kWrite;
    }
  });

  RETURN_IF_ERROR(StreamTrace(trace, consumers, workers, [&, limit = MaxRequestsInMemory()] {
    if (recorded.size() <= limit) return absl::OkStatus();
    return Error(EFBIG, absl::StrCat("min can hold ", limit, " requests in this machine's memory"),
                 "leave it out, and the optimum is counted as the trace streams by");
  }));
  std::atomic<uint64_t> done = 0;
  workers.ForEach(offline ? caches.size() : 0, [&](size_t i) {
    groups[i].min = recorded.ReplayMin(caches[i], [&](size_t steps) {
      workers.progress("Finding the optimum", done += steps, recorded.size() * caches.size());
    });
  });

  simulation.trace = trace.info();
  for (size_t i = 0; i < caches.size(); ++i) {
    for (size_t j = 0; j < policies.size(); ++j) {
      const std::unique_ptr<Replay>& replay = groups[i].replays[j];
      simulation.runs.push_back({policies[j], caches[i], replay ? replay->costs() : *groups[i].min,
                                 *groups[i].optimum()});
    }
  }
  return simulation;
}

}  // namespace alphafs
