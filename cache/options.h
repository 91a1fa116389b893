// What the users of the page cache choose, and what it reports to them.
#pragma once

#include <chrono>
#include <cstdint>

#include "cache/share/pager.h"
#include "ftl/base/text.h"

namespace alphafs {

struct CacheConfig {
  PagerConfig pager;
  uint64_t readahead_bytes = 4 * kMiB;
  // 0 turns the deadline off, and with it the early writing of sequential streams.
  std::chrono::milliseconds dirty_expire = std::chrono::seconds(30);
  // The memory, beyond the cache's size, for pages that wait for space on a full volume.
  uint64_t max_held_bytes = 64 * kMiB;
};

struct CacheStats {
  PagerStats pager;
  uint64_t dirty_pages = 0;
  uint64_t held_pages = 0;  // The dirty ones that wait for space on the volume.
  uint64_t readahead_pages = 0;
  uint64_t memory_bytes = 0;  // Frames in use or kept ready.
};

// Sees what the pager sees, in the same order. Called under the cache's lock, so it must not wait.
class RequestObserver {
 public:
  virtual ~RequestObserver() = default;
  virtual void OnRequest(TenantId tenant, PageId page, Access access) = 0;
  virtual void OnForget(PageRange range) = 0;
};

}  // namespace alphafs
