// The page cache's configuration and statistics, as plain data, and the interface for tracing it.
#pragma once

#include <chrono>
#include <cstdint>

#include "cache/share/pager.h"
#include "ftl/base/text.h"

namespace alphafs {

struct CacheConfig {
  PagerConfig pager;
  // How far ahead of a sequential reader pages may be fetched. 0 turns read-ahead off.
  uint64_t readahead_bytes = 4 * kMiB;
  // How soon written data becomes durable without an fsync. 0 turns this deadline off, and with it
  // the early writing of sequential streams.
  std::chrono::milliseconds dirty_expire = std::chrono::seconds(30);
  // The memory, beyond the cache's size, for pages that wait for space on a full volume.
  uint64_t max_held_bytes = 64 * kMiB;
  // The reads ahead that may wait for a thread. Each keeps up to 1 MiB of pages from being freed.
  size_t max_read_ahead_jobs = 16;
};

struct CacheStats {
  PagerStats pager;
  uint64_t dirty_pages = 0;
  uint64_t held_pages = 0;       // The dirty pages that wait for space on the volume.
  uint64_t readahead_pages = 0;  // Fetched ahead of a reader, since the cache was made.
  uint64_t memory_bytes = 0;     // Of the frames that are in use or kept ready.
};

// Is told of every request and deletion that the pager is told of, in the same order. The cache
// calls it under the frame table's lock, so it must not block.
class RequestObserver {
 public:
  virtual ~RequestObserver() = default;
  virtual void OnRequest(TenantId tenant, PageId page, Access access) = 0;
  virtual void OnForget(PageRange range) = 0;
};

}  // namespace alphafs
