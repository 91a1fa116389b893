// Decides which pages leave a cache of k pages. This is α-paging: one *eviction* removes up to α
// pages, its *victims*, and a policy's cost is its number of evictions. A *fault* is a request for
// a page that is not cached.
//
// Policies know pages by identity alone, with no I/O, locks or clock, which is why the mount and
// the simulator can share them and agree to the last count. The Pager or a simulation owns each
// one. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "ftl/base/page_id.h"

namespace alphafs {

enum class Access : uint8_t { kRead, kWrite };

inline constexpr uint64_t kUnboundedHistory = UINT64_MAX;

struct PolicyConfig {
  size_t pages = 0;  // k
  size_t alpha = 1;  // At least 1 and below `pages`.
  // How many pages to keep a record of, cached or not: in multiples of k, or kUnboundedHistory.
  uint64_t history = 8;
  uint64_t seed = 0;
};

// The least number of evictions with which any algorithm could have served the requests so far.
struct Optimum {
  uint64_t evictions = 0;
  bool exact = true;  // False once history has been forgotten or k or α have changed.
};

class Policy {
 public:
  virtual ~Policy() = default;

  // Serves one request and returns whether it was a hit; afterwards `page` is cached. A fault that
  // finds no room first evicts once, and appends the victims. `full` says that there is no
  // room. The caller decides that, since a tenant may run over or under its k; an undivided cache
  // passes size() >= k.
  virtual bool Request(PageId page, Access access, bool full, std::vector<PageId>& victims) = 0;

  // Loads an absent page that has not been requested yet, making room as Request does. This is no
  // request: the optimum ignores it, and the page's first request is a hit but not a re-use.
  virtual void Prefetch(PageId page, bool full, std::vector<PageId>& victims) = 0;

  // Evicts between 1 and α pages outside any request, and appends them. Requires size() > 0.
  virtual void Evict(std::vector<PageId>& victims) = 0;

  // Drops deleted pages from the cache and the history. This does not count as an eviction.
  virtual void Forget(PageRange range) = 0;

  // Changes k and α. Evicts nothing, so size() can be above the new k.
  virtual void Resize(size_t pages, size_t alpha) = 0;

  // Frees a small batch of the history that a smaller k has no room for, and returns whether more
  // is left. Requests do this as they go; call it to get memory back when there are none.
  virtual bool Trim() { return false; }

  virtual bool Contains(PageId page) const = 0;
  virtual size_t size() const = 0;

  // The optimum, from policies that work it out for their own use.
  virtual std::optional<Optimum> optimum() const { return std::nullopt; }
};

// The names of the online policies: those that do not need to know future requests.
absl::Span<const absl::string_view> PolicyNames();

// The policy that a mount uses unless told otherwise.
absl::string_view DefaultPolicyName();

// Null if `name` is not among PolicyNames().
std::unique_ptr<Policy> MakePolicy(absl::string_view name, const PolicyConfig& config);

}  // namespace alphafs
