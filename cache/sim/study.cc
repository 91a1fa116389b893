#include "cache/sim/study.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

absl::StatusOr<Simulation> SimulateTailored(const Study& study, size_t index) {
  ASSIGN_OR_RETURN(const std::vector<PolicyConfig> caches, CachesOf(study, study.page_size()));
  Simulation all;
  for (const PolicyConfig& cache : caches) {
    for (const std::string& policy : study.policies) {
      ASSIGN_OR_RETURN(const auto trace, OpenWorkload(study, index, {policy, cache}));
      ASSIGN_OR_RETURN(Simulation one, Simulate(*trace, {policy}, {cache}, study.workers));
      one.runs.insert(one.runs.begin(), all.runs.begin(), all.runs.end());
      all = std::move(one);
    }
  }
  return all;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Trace>> OpenWorkload(const Study& study, size_t index,
                                                    TraceTarget target) {
  const Workload& workload = study.workloads[index];
  if (!workload.generator) return OpenTrace(workload.path, study.trace);
  target.config.seed = study.seed + index;
  return MakeGenerator(*workload.generator, target, study.page_size());
}

absl::StatusOr<std::vector<size_t>> PagesOf(const Study& study, uint64_t page_size) {
  std::vector<size_t> all;
  for (const CacheSize& size : study.sizes) {
    const uint64_t pages = size.Pages(page_size);
    if (pages < 2 || pages > kMaxSimulatedPages) {
      const std::string origin =
          size.in_bytes ? absl::StrFormat(" (%d bytes in pages of %d)", size.amount, page_size)
                        : "";
      return Error(EINVAL, absl::StrFormat("a cache needs from 2 to %d pages, not %d%s",
                                           kMaxSimulatedPages, pages, origin));
    }
    if (std::ranges::find(all, pages) == all.end()) all.push_back(pages);
  }
  return all;
}

absl::StatusOr<std::vector<PolicyConfig>> CachesOf(const Study& study, uint64_t page_size) {
  ASSIGN_OR_RETURN(const std::vector<size_t> sizes, PagesOf(study, page_size));
  std::vector<PolicyConfig> caches;
  std::vector<std::string> misfits;
  for (const size_t pages : sizes) {
    for (const uint64_t alpha : study.alphas) {
      if (alpha < pages) {
        caches.push_back({pages, static_cast<size_t>(alpha), study.history, study.seed});
      } else {
        misfits.push_back(absl::StrCat("alpha ", alpha, " is not below ", pages, " pages"));
      }
    }
  }
  if (caches.empty()) {
    return Error(EINVAL, misfits[0], "give a smaller --alpha or a larger cache");
  }
  for (const std::string& misfit : misfits) {
    Log(Severity::kWarning, misfit + ", so that is left out");
  }
  return caches;
}

absl::StatusOr<Simulation> SimulateWorkload(const Study& study, size_t index) {
  if (study.workloads[index].tailored()) return SimulateTailored(study, index);
  ASSIGN_OR_RETURN(const auto trace, OpenWorkload(study, index));
  ASSIGN_OR_RETURN(const auto caches, CachesOf(study, trace->info().page_size));
  ASSIGN_OR_RETURN(Simulation simulation, Simulate(*trace, study.policies, caches, study.workers));
  WarnOfDrops(study.workloads[index], simulation.trace);
  return simulation;
}

void WarnOfDrops(const Workload& workload, const TraceInfo& info) {
  if (info.dropped == 0) return;
  Log(Severity::kWarning,
      absl::StrCat(
          PrintableName(workload.name), ": warning: ", info.dropped,
          " requests were dropped while recording, so the counts differ from the mount's"));
}

}  // namespace alphafs
