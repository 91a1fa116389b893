// The cached pages of a Pager, as one share mode divides them among policies and tenants.
//
// The Pager owns one, and keeps the statistics for it. Not thread-safe.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "cache/policy/policy.h"
#include "cache/share/pager.h"
#include "cache/share/tenant_table.h"

namespace alphafs {

class Division {
 public:
  virtual ~Division() = default;

  // As in Pager. Each evicts at most once, and only if size() has reached the limit. Prefetch
  // requires an absent page.
  virtual bool Request(TenantSlot tenant, PageId page, Access access,
                       std::vector<PageId>& victims) = 0;
  virtual void Prefetch(TenantSlot tenant, PageId page, std::vector<PageId>& victims) = 0;

  // Evicts once. Requires size() > 0.
  virtual void Evict(std::vector<PageId>& victims) = 0;

  virtual void Forget(PageRange range) = 0;
  virtual bool Tick() = 0;

  // Sets the limit and α, and evicts nothing.
  virtual void Resize(size_t limit, size_t alpha) = 0;

  // Hands every page to `successor`, in the order of eviction. This object is of no further use.
  virtual void MoveTo(Division& successor) = 0;

  // Takes in an absent page, even beyond the limit.
  virtual void Adopt(TenantSlot tenant, PageId page) = 0;

  virtual bool Contains(PageId page) const = 0;
  virtual size_t size() const = 0;
  virtual size_t pages(TenantSlot tenant) const = 0;
  virtual size_t quota(TenantSlot tenant) const = 0;

  // The optimum for the whole cache, if a policy works it out anyway.
  virtual std::optional<Optimum> optimum() const { return std::nullopt; }
};

// One policy for all tenants, as under share=global.
std::unique_ptr<Division> MakeUndivided(const PagerConfig& config);

// A policy for each tenant, with quotas that follow the boxes of `config.share`.
std::unique_ptr<Division> MakePartitions(const PagerConfig& config);

// The α for a part of the cache: one eviction takes no more than half of it.
inline size_t AlphaWithin(size_t pages, size_t alpha) {
  return std::clamp<size_t>(pages / 2, 1, alpha);
}

// Frees a bounded amount of the surplus history of a Policy or of Layers. Returns whether more may
// be left.
template <typename History>
bool TrimHistory(History& history) {
  constexpr int kMaxBatches = 64;
  for (int batch = 0; batch < kMaxBatches; ++batch) {
    if (!history.Trim()) return false;
  }
  return true;
}

}  // namespace alphafs
