#include "cache/share/model_parts.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::Status CheckTenants(size_t tenants, size_t pages) {
  constexpr size_t kMaxPages = size_t{1} << 32;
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

NumberedSequence::NumberedSequence(const Sequence& sequence) {
  absl::flat_hash_map<PageId, uint32_t> numbers;
  requests.reserve(sequence.size());
  for (const PageId page : sequence) {
    requests.push_back(numbers.try_emplace(page, numbers.size()).first->second);
  }
  pages = numbers.size();
}

std::vector<uint32_t> NumberedSequence::NextUses() const {
  std::vector<uint32_t> next(size());
  std::vector<uint32_t> upcoming(pages, size());
  for (size_t i = size(); i-- > 0;) next[i] = std::exchange(upcoming[requests[i]], i);
  return next;
}

void LruList::Touch(uint32_t page) {
  if (Contains(page)) Remove(page);
  const uint32_t newest = links_[head_].older;
  links_[page] = {.newer = head_, .older = newest};
  links_[newest].newer = page;
  links_[head_].older = page;
  ++size_;
}

void LruList::Remove(uint32_t page) {
  const Link link = std::exchange(links_[page], {});
  links_[link.newer].older = link.older;
  links_[link.older].newer = link.newer;
  --size_;
}

uint32_t LruList::RemoveOldest() {
  const uint32_t oldest = links_[head_].newer;
  Remove(oldest);
  return oldest;
}

TimelineRecorder::TimelineRecorder(size_t tenants) {
  areas_.pages.assign(tenants, std::vector<double>(kMaxTimelinePoints));
}

void TimelineRecorder::Add(size_t tenant, uint64_t from, uint64_t to, size_t pages) {
  end_ = std::max(end_, to);
  for (; end_ > areas_.step * kMaxTimelinePoints; areas_.step *= 2) {
    for (std::vector<double>& row : areas_.pages) {
      for (size_t i = 0; i < row.size(); ++i) {
        row[i] = 2 * i < row.size() ? row[2 * i] + row[2 * i + 1] : 0;
      }
    }
  }
  for (size_t point = from / areas_.step; from < to; ++point) {
    const uint64_t until = std::min(to, (point + 1) * areas_.step);
    areas_.pages[tenant][point] += static_cast<double>(pages) * (until - from);
    from = until;
  }
}

Timeline TimelineRecorder::Finish() && {
  for (std::vector<double>& row : areas_.pages) {
    row.resize((end_ + areas_.step - 1) / areas_.step);
    for (double& area : row) area /= areas_.step;
  }
  return std::move(areas_);
}

}  // namespace alphafs
