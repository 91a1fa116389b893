// share=equal, det-par and rand-par. Each tenant's pages are under a policy of their own. A quota
// is no ceiling: anyone may take free memory, and only a full cache evicts, from the tenant that is
// furthest over its quota. So a tenant within its quota never loses a page to another.
#include <array>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/inlined_vector.h"
#include "cache/share/division.h"
#include "cache/share/quotas.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

constexpr TenantSlot kNobody = kTenantSlots;

class Partitions final : public Division {
 public:
  explicit Partitions(const PagerConfig& config)
      : policy_name_(config.policy),
        cache_(config.cache),
        quotas_(config.share, config.cache.pages, config.cache.seed, pages_) {}

  bool Request(TenantSlot tenant, PageId page, Access access,
               std::vector<PageId>& victims) override {
    quotas_.Wake(tenant);
    const TenantSlot owner = OwnerOf(page);
    if (owner != kNobody) {
      parts_[owner].policy->Request(page, access, /*full=*/false, victims);
      quotas_.Spend(1);
      return true;
    }
    Load(tenant, page, victims,
         [&](Policy& policy, bool full) { policy.Request(page, access, full, victims); });
    return false;
  }

  void Prefetch(TenantSlot tenant, PageId page, std::vector<PageId>& victims) override {
    quotas_.Wake(tenant);
    Load(tenant, page, victims,
         [&](Policy& policy, bool full) { policy.Prefetch(page, full, victims); });
  }

  void Evict(std::vector<PageId>& victims) override { EvictFrom(FurthestOver(kNobody), victims); }

  void Forget(PageRange range) override {
    const auto file = files_.find(range.ino);
    if (file == files_.end()) return;
    for (const Holder& holder : Holders(file->second)) {  // A copy, since CountOut erases.
      Policy& policy = *parts_[holder.tenant].policy;
      policy.Forget(range);
      CountOut(holder.tenant, range.ino, pages_[holder.tenant] - policy.size());
    }
  }

  void Tick() override {
    quotas_.Tick();
    for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
      if (quotas_.idle(tenant) && pages_[tenant] == 0) parts_[tenant] = {};
      if (parts_[tenant].policy != nullptr) TrimSome(FittedPolicy(tenant));
    }
  }

  void Resize(size_t limit, size_t alpha) override {
    cache_.pages = limit;
    cache_.alpha = alpha;
    quotas_.Resize(limit);
    for (Part& part : parts_) part.k = 0;
  }

  void MoveTo(Division& heir) override {
    // In turns, so that nobody's pages all end up colder than everyone else's.
    for (std::vector<PageId> batch; size_ > 0;) {
      for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
        if (pages_[tenant] == 0) continue;
        batch.clear();
        EvictFrom(tenant, batch);
        for (const PageId page : batch) heir.Adopt(tenant, page);
      }
    }
  }

  void Adopt(TenantSlot tenant, PageId page) override {
    quotas_.Wake(tenant);
    std::vector<PageId> none;
    FittedPolicy(tenant).Prefetch(page, /*full=*/false, none);
    CountIn(tenant, page.ino);
  }

  bool Contains(PageId page) const override { return OwnerOf(page) != kNobody; }
  size_t size() const override { return size_; }
  size_t pages(TenantSlot tenant) const override { return pages_[tenant]; }
  size_t quota(TenantSlot tenant) const override { return quotas_.quota(tenant); }

 private:
  struct Part {
    std::unique_ptr<Policy> policy;  // Null only if the tenant has no pages.
    size_t k = 0;                    // What the policy was last told, or 0 to tell it anew.
  };

  // A tenant with some of a file's pages. Nearly always, a file has just one.
  struct Holder {
    TenantSlot tenant;
    size_t pages;
  };
  using Holders = absl::InlinedVector<Holder, 1>;

  TenantSlot OwnerOf(PageId page) const {
    const auto file = files_.find(page.ino);
    if (file == files_.end()) return kNobody;
    for (const Holder& holder : file->second) {
      if (parts_[holder.tenant].policy->Contains(page)) return holder.tenant;
    }
    return kNobody;
  }

  // Makes room for an absent page, and has `insert` put it under the tenant's policy.
  template <typename Insert>
  void Load(TenantSlot tenant, PageId page, std::vector<PageId>& victims, Insert insert) {
    const TenantSlot payer = size_ >= cache_.pages ? FurthestOver(tenant) : kNobody;
    if (payer != tenant && payer != kNobody) EvictFrom(payer, victims);
    const size_t first = victims.size();
    insert(FittedPolicy(tenant), /*full=*/payer == tenant);
    CountIn(tenant, page.ino);
    CountOut(tenant, victims, first);
    quotas_.Spend(kDefaultMissCost);
  }

  // Who must give up pages when `loader` wants one more. An idle tenant over its quota goes first.
  TenantSlot FurthestOver(TenantSlot loader) const {
    TenantSlot furthest = kNobody;
    std::pair<bool, int64_t> most;
    for (TenantSlot tenant = 0; tenant < kTenantSlots; ++tenant) {
      if (pages_[tenant] == 0) continue;
      const auto excess =
          static_cast<int64_t>(pages_[tenant] + (tenant == loader ? 1 : 0) - quotas_.quota(tenant));
      const std::pair over(excess > 0 && quotas_.idle(tenant), excess);
      if (furthest == kNobody || over > most) {
        furthest = tenant;
        most = over;
      }
    }
    ALPHAFS_CHECK(furthest != kNobody);
    return furthest;
  }

  void EvictFrom(TenantSlot tenant, std::vector<PageId>& victims) {
    const size_t first = victims.size();
    FittedPolicy(tenant).Evict(victims);
    CountOut(tenant, victims, first);
  }

  // The tenant's policy, whose k is within an eighth of the memory that the tenant really has.
  Policy& FittedPolicy(TenantSlot tenant) {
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

  void CountIn(TenantSlot tenant, Ino ino) {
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

  void CountOut(TenantSlot tenant, Ino ino, size_t pages) {
    Holders& holders = files_[ino];
    const auto holder = std::ranges::find(holders, tenant, &Holder::tenant);
    ALPHAFS_CHECK(holder != holders.end());
    holder->pages -= pages;
    if (holder->pages == 0) holders.erase(holder);
    if (holders.empty()) files_.erase(ino);
    pages_[tenant] -= pages;
    size_ -= pages;
  }

  void CountOut(TenantSlot tenant, const std::vector<PageId>& victims, size_t first) {
    for (size_t i = first; i < victims.size(); ++i) CountOut(tenant, victims[i].ino, 1);
  }

  const std::string policy_name_;
  PolicyConfig cache_;  // Its `pages` is the limit.
  size_t size_ = 0;
  PagesByTenant pages_{};
  Quotas quotas_;
  std::array<Part, kTenantSlots> parts_;
  absl::flat_hash_map<Ino, Holders> files_;  // Those with cached pages.
};

}  // namespace

std::unique_ptr<Division> MakePartitions(const PagerConfig& config) {
  return std::make_unique<Partitions>(config);
}

}  // namespace alphafs
