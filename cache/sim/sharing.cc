#include "cache/sim/sharing.h"

#include <atomic>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kBatchEvents = 64 * 1024;

struct Tenants {
  std::vector<std::string> names;
  std::vector<Sequence> sequences;
  uint64_t page_size = 0;
  size_t requests = 0;
};

// Adds the workload at `index` to `tenants`: as one tenant, or with `split` as one for each tenant
// in its trace. `pages` is the cache size that a tailored workload is generated for.
absl::Status LoadTenants(const Study& study, size_t index, size_t pages, bool split,
                         Tenants& tenants) {
  const Workload& workload = study.workloads[index];
  ASSIGN_OR_RETURN(const auto trace, OpenWorkload(study, index, {"lru", {.pages = pages}}));
  if (tenants.page_size != 0 && tenants.page_size != trace->info().page_size) {
    return Error(EINVAL, "the traces have different page sizes",
                 "make them agree with --page-size");
  }
  tenants.page_size = trace->info().page_size;

  std::map<uint32_t, Sequence> sequences;
  std::vector<TraceEvent> batch;
  do {
    batch.clear();
    RETURN_IF_ERROR(trace->Read(kBatchEvents, batch));
    for (const TraceEvent& event : batch) {
      if (event.is_request()) sequences[split ? event.tenant : 0].push_back(event.page());
    }
    tenants.requests += batch.size();
    if (tenants.requests > MaxRequestsInMemory()) {
      return Error(EFBIG,
                   absl::StrCat("the model can hold ", MaxRequestsInMemory(),
                                " requests in this machine's memory"),
                   "use shorter traces");
    }
    if (sequences.size() > kMaxModelTenants) {
      return Error(EINVAL, absl::StrCat("the model takes at most ", kMaxModelTenants, " tenants"));
    }
    study.workers.progress("Reading", trace->info().done, trace->info().total);
  } while (!batch.empty());
  WarnOfDrops(workload, trace->info());

  const std::string prefix = study.workloads.size() > 1 ? workload.name + " " : "";
  for (auto& [number, sequence] : sequences) {
    tenants.names.push_back(sequences.size() > 1 ? absl::StrCat(prefix, "t", number)
                                                 : workload.name);
    tenants.sequences.push_back(std::move(sequence));
  }
  return absl::OkStatus();
}

// Calls `run` for each size with the tenants of the workloads from `first` up to `end`. Files are
// read once, and tailored workloads generated for each size.
absl::Status ForEachSize(const Study& study, size_t first, size_t end, bool split,
                         absl::FunctionRef<absl::Status(const Tenants&, const ModelConfig&)> run) {
  Tenants tenants;
  for (size_t i = first; i < end; ++i) {
    if (!study.workloads[i].tailored()) RETURN_IF_ERROR(LoadTenants(study, i, 0, split, tenants));
  }
  const size_t fixed_tenants = tenants.names.size();
  const size_t fixed_requests = tenants.requests;
  ASSIGN_OR_RETURN(const std::vector<size_t> sizes,
                   PagesOf(study, fixed_tenants > 0 ? tenants.page_size : study.page_size()));
  for (const size_t pages : sizes) {
    for (size_t i = first; i < end; ++i) {
      if (study.workloads[i].tailored()) {
        RETURN_IF_ERROR(LoadTenants(study, i, pages, split, tenants));
      }
    }
    RETURN_IF_ERROR(run(tenants, {pages, study.miss_cost, study.seed}));
    tenants.names.resize(fixed_tenants);
    tenants.sequences.resize(fixed_tenants);
    tenants.requests = fixed_requests;
  }
  return absl::OkStatus();
}

absl::StatusOr<SharedCache> RunShareModes(const Study& study, const Tenants& tenants,
                                          const ModelConfig& config) {
  absl::StatusOr<ParallelBound> bound;
  std::vector<absl::StatusOr<ParallelResult>> results(study.shares.size());
  std::atomic<size_t> done = 0;
  study.workers.ForEach(results.size() + 1, [&](size_t task) {
    if (task == 0) {
      bound = LowerBound(tenants.sequences, config);
    } else {
      results[task - 1] = RunParallel(tenants.sequences, study.shares[task - 1], config);
    }
    study.workers.progress("Simulating", ++done, results.size() + 1);
  });
  RETURN_IF_ERROR(bound.status());
  SharedCache cache = {config, tenants.page_size, tenants.names, *bound};
  for (absl::StatusOr<ParallelResult>& result : results) {
    RETURN_IF_ERROR(result.status());
    cache.results.push_back(*std::move(result));
  }
  return cache;
}

}  // namespace

absl::StatusOr<std::vector<SharedCache>> SimulateSharing(const Study& study) {
  std::vector<SharedCache> caches;
  const auto run = [&](const Tenants& tenants, const ModelConfig& config) {
    ASSIGN_OR_RETURN(SharedCache cache, RunShareModes(study, tenants, config));
    caches.push_back(std::move(cache));
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(ForEachSize(study, 0, study.workloads.size(), /*split=*/true, run));
  return caches;
}

absl::StatusOr<std::vector<GreenCache>> SimulateGreen(const Study& study, size_t index) {
  std::vector<GreenCache> caches;
  const auto run = [&](const Tenants& tenants, const ModelConfig& config) {
    study.workers.progress("Simulating", caches.size(), study.sizes.size());
    ASSIGN_OR_RETURN(GreenResult result, RunGreen(tenants.sequences[0], config, study.green_range));
    caches.push_back({config, tenants.page_size, std::move(result)});
    return absl::OkStatus();
  };
  RETURN_IF_ERROR(ForEachSize(study, index, index + 1, /*split=*/false, run));
  return caches;
}

}  // namespace alphafs
