// Decides which pages are in the cache. The pager divides the cache among *tenants*, the users,
// control groups or directories that compete for it, and runs the eviction policy within each
// share. It counts hits, faults and evictions, and the evictions that the optimum would have made.
//
// A pager holds no page contents and reads no clock. The FrameTable owns it and calls it under the
// table's lock; it is not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "cache/policy/policy.h"
#include "cache/share/share_mode.h"

namespace alphafs {

// A tenant's number. Any value ever returned by FindOrAddTenant stays safe to use.
enum class TenantId : uint32_t {};

// Beyond this many tenants, newcomers share the one called kOverflowTenant, whose number is
// TenantId{}.
inline constexpr size_t kMaxTenants = 64;
inline constexpr absl::string_view kOverflowTenant = "_overflow";

struct PagerConfig {
  std::string policy;
  PolicyConfig cache;
  ShareMode share = ShareMode::kGlobal;
  bool green = false;  // Whether the cache's size varies, to save memory; see green_limit.h.
};

struct TenantStats {
  std::string name;
  uint64_t hits = 0;
  uint64_t faults = 0;
  uint64_t pages = 0;
  uint64_t quota = 0;
};

struct PagerStats {
  uint64_t pages = 0;
  uint64_t limit = 0;
  uint64_t hits = 0;
  uint64_t faults = 0;
  uint64_t evictions = 0;
  Optimum optimum;
  uint64_t memory_impact = 0;  // The limit, integrated over model time; see share_mode.h.
  std::vector<TenantStats> tenants;
};

class Pager {
 public:
  // Requires a policy among PolicyNames() and 1 <= α < k, as does Reconfigure.
  static std::unique_ptr<Pager> Create(const PagerConfig& config);
  virtual ~Pager() = default;

  // The tenant called `name`, which is added if it is new.
  virtual TenantId FindOrAddTenant(absl::string_view name) = 0;

  // Serves one request and returns whether it was a hit; afterwards `page` is cached. Appends the
  // evicted pages to `victims`. A cached page stays with the tenant that brought it in. A fault
  // evicts once at most, or twice while more pages are cached than limit() allows.
  virtual bool Request(TenantId tenant, PageId page, Access access,
                       std::vector<PageId>& victims) = 0;

  // Brings in an absent page that has not been requested. Counts as neither hit nor fault, and
  // its first request does not count as a repeat.
  virtual void Prefetch(TenantId tenant, PageId page, std::vector<PageId>& victims) = 0;

  // Drops deleted pages from the cache and the history. This does not count as an eviction.
  virtual void Forget(PageRange range) = 0;

  // Evicts once if more pages are cached than limit() allows, and returns whether it did.
  virtual bool Shrink(std::vector<PageId>& victims) = 0;

  // Evicts once if anything is cached, and returns whether it did. The statistics leave it out.
  virtual bool EvictUncounted(std::vector<PageId>& victims) = 0;

  // Says that a second has passed, which is how tenants are found idle. Each tick also frees some
  // surplus history, and returns whether more may be left.
  virtual bool Tick() = 0;

  // Changes the configuration. Every cached page stays cached, until Shrink is called. A new
  // policy, share, history or seed takes time in proportion to the pages cached.
  virtual void Reconfigure(const PagerConfig& config) = 0;

  // How many pages may be cached now: k, or less under `green`, where Request, Prefetch and Tick
  // can each change it.
  virtual size_t limit() const = 0;
  virtual PagerStats Stats() const = 0;
};

}  // namespace alphafs
