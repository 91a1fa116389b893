// share=equal, det-par and rand-par. Each tenant's pages are under a policy of their own. A quota
// is no ceiling: any tenant may take free memory, and only a full cache evicts, from the tenant
// that is furthest over its quota. So a tenant within its quota never loses a page to another.
#include <array>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/inlined_vector.h"
#include "cache/share/division.h"
#include "cache/share/quotas.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

constexpr TenantSlot kNoTenant = kTenantSlots;

class Partitions final : public Division {
 public:
  explicit Partitions(const PagerConfig& config)
      : policy_name_(config.policy),
        cache_(config.cache),
        quotas_(config.share, config.cache.pages, config.cache.seed, pages_) {}

  bool Request(TenantSlot tenant, PageId page, Access access,
               std::vector<PageId>& victims) override {
    quotas_.MarkActive(tenant);
    const TenantSlot owner = OwnerOf(page);
    if (owner != kNoTenant) {
      parts_[owner].policy->Request(page, access, /*full=*/false, victims);
      quotas_.AdvanceTime(1);
      return true;
    }
    Load(tenant, page, victims,
         [&](Policy& policy, bool full) { policy.Request(page, access, full, victims); });
    return false;
  }

  void Prefetch(TenantSlot tenant, PageId page, std::vector<PageId>& victims) override {
    quotas_.MarkActive(tenant);
    Load(tenant, page, victims,
         [&](Policy& policy, bool full) { policy.Prefetch(page, full, victims); });
  }

  void Evict(std::vector<PageId>& victims) override {
    EvictFrom(FurthestOverQuota(kNoTenant), victims);
  }

  void Forget(PageRange range) override {
    const auto file = files_.find(range.ino);
    if (file == files_.end()) return;
    for (const Holder& holder : Holders(file->second)) {  // A copy, since CountRemoved erases.
      Policy& policy = *parts_[holder.tenant].policy;
      policy.Forget(range);
      CountRemoved(holder.tenant, range.ino, pages_[holder.tenant] - policy.size());
    }
  }

  bool Tick() override {
    quotas_.Tick();
    bool more = false;
    for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
      if (quotas_.idle(tenant) && pages_[tenant] == 0) parts_[tenant] = {};
      if (parts_[tenant].policy != nullptr) more |= TrimHistory(ResizedPolicy(tenant));
    }
    return more;
  }

  void Resize(size_t limit, size_t alpha) override {
    cache_.pages = limit;
    cache_.alpha = alpha;
    quotas_.Resize(limit);
    for (Part& part : parts_) part.k = 0;
  }

  void MoveTo(Division& successor) override {
    // Tenants take turns, so that no tenant's pages all end up first in line for eviction.
    for (std::vector<PageId> batch; size_ > 0;) {
      for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
        if (pages_[tenant] == 0) continue;
        batch.clear();
        EvictFrom(tenant, batch);
        for (const PageId page : batch) successor.Adopt(tenant, page);
      }
    }
  }

  void Adopt(TenantSlot tenant, PageId page) override {
    quotas_.MarkActive(tenant);
    std::vector<PageId> none;
    ResizedPolicy(tenant).Prefetch(page, /*full=*/false, none);
    CountLoaded(tenant, page.ino);
  }

  bool Contains(PageId page) const override { return OwnerOf(page) != kNoTenant; }
  size_t size() const override { return size_; }
  size_t pages(TenantSlot tenant) const override { return pages_[tenant]; }
  size_t quota(TenantSlot tenant) const override { return quotas_.quota(tenant); }

 private:
  struct Part {
    std::unique_ptr<Policy> policy;  // Null only if the tenant has no pages.
    size_t k = 0;  // The size that the policy was last given, or 0 to force a resize.
  };

  // A tenant with some of a file's pages. Nearly always, a file has just one.
  struct Holder {
    TenantSlot tenant;
    size_t pages;
  };
  using Holders = absl::InlinedVector<Holder, 1>;

  TenantSlot OwnerOf(PageId page) const {
    const auto file = files_.find(page.ino);
    if (file == files_.end()) return kNoTenant;
    for (const Holder& holder : file->second) {
      if (parts_[holder.tenant].policy->Contains(page)) return holder.tenant;
    }
    return kNoTenant;
  }

  // Makes room for an absent page, and has `insert` put it under the tenant's policy.
  template <typename Insert>
  void Load(TenantSlot tenant, PageId page, std::vector<PageId>& victims, Insert insert) {
    const TenantSlot donor = size_ >= cache_.pages ? FurthestOverQuota(tenant) : kNoTenant;
    if (donor != tenant && donor != kNoTenant) EvictFrom(donor, victims);
    const size_t first = victims.size();
    insert(ResizedPolicy(tenant), /*full=*/donor == tenant);
    CountLoaded(tenant, page.ino);
    CountRemoved(tenant, victims, first);
    quotas_.AdvanceTime(kDefaultMissCost);
  }

  // The tenant that must give up pages when `loader`, if there is one, wants one more. An idle
  // tenant over its quota goes first.
  TenantSlot FurthestOverQuota(TenantSlot loader) const {
    TenantSlot furthest = kNoTenant;
    std::pair<bool, int64_t> max_over;
    for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
      if (pages_[tenant] == 0) continue;
      const auto excess =
          static_cast<int64_t>(pages_[tenant] + (tenant == loader ? 1 : 0) - quotas_.quota(tenant));
      const std::pair over(excess > 0 && quotas_.idle(tenant), excess);
      if (furthest == kNoTenant || over > max_over) {
        furthest = tenant;
        max_over = over;
      }
    }
    ALPHAFS_CHECK(furthest != kNoTenant);
    return furthest;
  }

  void EvictFrom(TenantSlot tenant, std::vector<PageId>& victims) {
    const size_t first = victims.size();
    ResizedPolicy(tenant).Evict(victims);
    CountRemoved(tenant, victims, first);
  }

  // The tenant's policy, made or resized so that its k is within an eighth of the tenant's quota or
  // of its cached pages, whichever is more.
  Policy& ResizedPolicy(TenantSlot tenant) {
    Part& part = parts_[tenant];
    const size_t k = std::max<size_t>({quotas_.quota(tenant), pages_[tenant], 2});
    if (k > part.k + part.k / 8 || k < part.k - part.k / 8) {
      part.k = k;
      const size_t alpha = AlphaWithin(k, cache_.alpha);
      if (part.policy == nullptr) {
        part.policy = MakePolicy(policy_name_, {k, alpha, cache_.history, cache_.seed + tenant});
      } else {
        part.policy->Resize(k, alpha);
      }
    }
    return *part.policy;
  }

  void CountLoaded(TenantSlot tenant, Ino ino) {
    Holders& holders = files_[ino];
    const auto holder = std::ranges::find(holders, tenant, &Holder::tenant);
    if (holder == holders.end()) {
      holders.push_back({tenant, 1});
    } else {
      ++holder->pages;
    }
    ++pages_[tenant];
    ++size_;
  }

  void CountRemoved(TenantSlot tenant, Ino ino, size_t pages) {
    Holders& holders = files_[ino];
    const auto holder = std::ranges::find(holders, tenant, &Holder::tenant);
    ALPHAFS_CHECK(holder != holders.end());
    holder->pages -= pages;
    if (holder->pages == 0) holders.erase(holder);
    if (holders.empty()) files_.erase(ino);
    pages_[tenant] -= pages;
    size_ -= pages;
  }

  void CountRemoved(TenantSlot tenant, const std::vector<PageId>& victims, size_t first) {
    for (size_t i = first; i < victims.size(); ++i) CountRemoved(tenant, victims[i].ino, 1);
  }

  const std::string policy_name_;
  PolicyConfig cache_;  // Its `pages` is the limit.
  size_t size_ = 0;
  PagesByTenant pages_{};
  Quotas quotas_;
  std::array<Part, kTenantSlots> parts_;
  absl::flat_hash_map<Ino, Holders> files_;  // The files that have cached pages.
};

}  // namespace

std::unique_ptr<Division> MakePartitions(const PagerConfig& config) {
  return std::make_unique<Partitions>(config);
}

}  // namespace alphafs
