#include "cache/share/model/checks.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "cache/share/box_scheduler.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::Status CheckTenants(size_t tenants, size_t pages) {
  constexpr size_t kMaxPages = std::min<uint64_t>(uint64_t{1} << 32, SIZE_MAX / 2);
  if (tenants == 0 || tenants > kMaxModelTenants) {
    return Error(EINVAL, absl::StrCat("the model takes from 1 to ", kMaxModelTenants,
                                      " tenants, not ", tenants));
  }
  if (pages < kMinPagesPerTenant * tenants || pages > kMaxPages) {
    return Error(EINVAL, absl::StrCat("a cache of ", pages, " pages is out of range: give from ",
                                      kMinPagesPerTenant * tenants, " (", kMinPagesPerTenant,
                                      " for each tenant) to ", kMaxPages));
  }
  return absl::OkStatus();
}

absl::Status CheckModel(absl::Span<const Sequence> sequences, const ModelConfig& config) {
  constexpr size_t kMaxRequests = size_t{1} << 31;
  RETURN_IF_ERROR(CheckTenants(sequences.size(), config.pages));
  if (config.miss_cost < 2 || config.miss_cost > kMaxMissCost) {
    return Error(EINVAL, absl::StrCat("the cost of a miss must be from 2 to ", kMaxMissCost,
                                      ", not ", config.miss_cost));
  }
  size_t requests = 0;
  for (const Sequence& sequence : sequences) requests += sequence.size();
  if (requests > kMaxRequests) {
    return Error(EINVAL, absl::StrCat("the model takes at most ", kMaxRequests, " requests, not ",
                                      requests, ": use shorter traces"));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
