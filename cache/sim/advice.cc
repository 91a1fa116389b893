#include "cache/sim/advice.h"

#include <algorithm>
#include <tuple>

#include "absl/strings/str_format.h"
#include "cache/sim/study.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr uint64_t kMountBundleBytes = kMiB;
constexpr uint64_t kMinPagesPerAlpha = 4;
// The sizes tried are the budget times 2 to these powers, and all between.
constexpr int kMinPower = -3;
constexpr int kMaxPower = 3;
// Costs within this factor count as equal, since so small a difference will not carry over from
// the trace to the live workload.
constexpr double kTolerance = 1.01;

bool AboutAsGood(const Costs& a, const Costs& b) {
  const auto within = [](uint64_t x, uint64_t y) {
    return static_cast<double>(x) <= kTolerance * static_cast<double>(y);
  };
  return within(a.evictions, b.evictions) && within(a.read_faults, b.read_faults);
}

// The run with the fewest evictions, unless the default policy's is about as good.
RunResult BestRun(absl::Span<const RunResult> runs) {
  const RunResult& fewest = *std::ranges::min_element(runs, {}, [](const RunResult& run) {
    return std::tuple(run.costs.evictions, run.costs.read_faults);
  });
  const RunResult& usual = *std::ranges::find_if(
      runs, [](const RunResult& run) { return run.policy == DefaultPolicyName(); });
  return AboutAsGood(usual.costs, fewest.costs) ? usual : fewest;
}

size_t SmallestAsGoodAs(const std::vector<RunResult>& runs, size_t position) {
  size_t smallest = 0;
  while (!AboutAsGood(runs[smallest].costs, runs[position].costs)) ++smallest;
  return smallest;
}

}  // namespace

std::string Advice::MountOptions(size_t position) const {
  const RunResult& run = best[position];
  return absl::StrFormat("policy=%s,alpha=%d,cache_size=%s", run.policy, run.config.alpha,
                         FormatSize(run.config.pages * simulation.trace.page_size));
}

absl::StatusOr<Advice> Advise(Trace& trace, const AdviceRequest& request, const Workers& workers) {
  Study study = {.sizes = {{request.budget_bytes, /*in_bytes=*/true}}, .seed = request.seed};
  const uint64_t page_size = trace.info().page_size;
  const uint64_t max_alpha = study.sizes[0].Pages(page_size) / kMinPagesPerAlpha;
  const uint64_t usual = std::min(max_alpha, kMountBundleBytes / page_size);
  study.alphas = {request.alpha.value_or(std::max<uint64_t>(usual, 1))};
  ASSIGN_OR_RETURN(const std::vector<PolicyConfig> budget, CachesOf(study, page_size));

  Advice advice;
  std::vector<PolicyConfig> caches;
  for (int power = kMinPower; power <= kMaxPower; ++power) {
    PolicyConfig cache = budget[0];
    cache.pages = power < 0 ? cache.pages >> -power : cache.pages << power;
    if (power < 0 && cache.pages < kMinPagesPerAlpha * cache.alpha) continue;
    if (cache.pages > kMaxSimulatedPages) break;
    if (power == 0) advice.budget = caches.size();
    caches.push_back(cache);
  }
  const std::vector<std::string> policies(PolicyNames().begin(), PolicyNames().end());
  ASSIGN_OR_RETURN(advice.simulation, Simulate(trace, policies, caches, workers));

  const absl::Span<const RunResult> runs = advice.simulation.runs;
  for (size_t i = 0; i < caches.size(); ++i) {
    advice.best.push_back(BestRun(runs.subspan(i * policies.size(), policies.size())));
  }
  advice.chosen = SmallestAsGoodAs(advice.best, advice.budget);
  advice.enough = SmallestAsGoodAs(advice.best, advice.best.size() - 1);
  return advice;
}

}  // namespace alphafs
