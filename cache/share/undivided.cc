// share=global. The policy sees every request just as it does in the simulator. Tenants' pages are
// counted by file, which spares a record for each page: all of a file's cached pages count for the
// tenant that last brought one in.
#include <array>

#include "absl/container/flat_hash_map.h"
#include "cache/share/division.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

class Undivided final : public Division {
 public:
  explicit Undivided(const PagerConfig& config)
      : policy_(MakePolicy(config.policy, config.cache)), limit_(config.cache.pages) {}

  bool Request(TenantSlot tenant, PageId page, Access access,
               std::vector<PageId>& victims) override {
    const size_t first = victims.size();
    if (policy_->Request(page, access, size_ >= limit_, victims)) return true;
    CountLoaded(tenant, page.ino);
    CountRemoved(victims, first);
    return false;
  }

  void Prefetch(TenantSlot tenant, PageId page, std::vector<PageId>& victims) override {
    const size_t first = victims.size();
    policy_->Prefetch(page, size_ >= limit_, victims);
    CountLoaded(tenant, page.ino);
    CountRemoved(victims, first);
  }

  void Evict(std::vector<PageId>& victims) override {
    const size_t first = victims.size();
    policy_->Evict(victims);
    CountRemoved(victims, first);
  }

  void Forget(PageRange range) override {
    policy_->Forget(range);
    if (policy_->size() < size_) CountRemoved(range.ino, size_ - policy_->size());
  }

  bool Tick() override { return TrimHistory(*policy_); }

  void Resize(size_t limit, size_t alpha) override {
    limit_ = limit;
    policy_->Resize(limit, alpha);
  }

  void MoveTo(Division& successor) override {
    for (std::vector<PageId> batch; policy_->size() > 0; batch.clear()) {
      policy_->Evict(batch);
      for (const PageId page : batch) successor.Adopt(files_[page.ino].tenant, page);
    }
  }

  void Adopt(TenantSlot tenant, PageId page) override {
    std::vector<PageId> none;
    policy_->Prefetch(page, /*full=*/false, none);
    CountLoaded(tenant, page.ino);
  }

  bool Contains(PageId page) const override { return policy_->Contains(page); }
  size_t size() const override { return size_; }
  size_t pages(TenantSlot tenant) const override { return pages_[tenant]; }
  size_t quota(TenantSlot /*tenant*/) const override { return limit_; }
  std::optional<Optimum> optimum() const override { return policy_->optimum(); }

 private:
  struct File {
    TenantSlot tenant = 0;
    size_t pages = 0;
  };

  void CountLoaded(TenantSlot tenant, Ino ino) {
    File& file = files_[ino];
    pages_[file.tenant] -= file.pages;
    file = {tenant, file.pages + 1};
    pages_[tenant] += file.pages;
    ++size_;
  }

  void CountRemoved(Ino ino, size_t pages) {
    const auto file = files_.find(ino);
    ALPHAFS_CHECK(file != files_.end());
    pages_[file->second.tenant] -= pages;
    size_ -= pages;
    file->second.pages -= pages;
    if (file->second.pages == 0) files_.erase(file);
  }

  void CountRemoved(const std::vector<PageId>& victims, size_t first) {
    for (size_t end = first; first < victims.size(); first = end) {
      while (end < victims.size() && victims[end].ino == victims[first].ino) ++end;
      CountRemoved(victims[first].ino, end - first);
    }
  }

  const std::unique_ptr<Policy> policy_;
  size_t limit_;
  size_t size_ = 0;
  absl::flat_hash_map<Ino, File> files_;  // The files that have cached pages.
  std::array<size_t, kTenantSlots> pages_{};
};

}  // namespace

std::unique_ptr<Division> MakeUndivided(const PagerConfig& config) {
  return std::make_unique<Undivided>(config);
}

}  // namespace alphafs
