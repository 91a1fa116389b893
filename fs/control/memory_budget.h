// The daemon's *memory budget*: what each of its parts may take, given the memory that there is. A
// plain value. Its defaults are those of a machine with plenty.
#pragma once

#include <cstddef>
#include <cstdint>

#include "cache/options.h"
#include "fs/control/trace_recorder.h"
#include "fs/core/filesystem.h"
#include "ftl/base/text.h"
#include "ftl/options.h"

namespace alphafs {

struct MemoryBudget {
  // For a machine or a control group with `limit` bytes.
  static MemoryBudget For(uint64_t limit);

  // The resident size that the daemon should stay within, with a cache of `cache_size`.
  uint64_t TotalWith(uint64_t cache_size) const;

  uint64_t limit = 0;
  // The default `cache_size`. The policy's history, the optimum's tracker and the window of
  // read-ahead are in proportion to the cache.
  uint64_t cache_bytes = 256 * kMiB;
  uint64_t other_bytes = 128 * kMiB;  // The program itself, and all that follows here.

  FtlMemory ftl;
  size_t read_ahead_jobs = CacheConfig().max_read_ahead_jobs;
  size_t unlogged_times = Tuning().max_unlogged_times;
  size_t request_threads = 16;
  size_t request_bytes = kMiB;  // The most data in a request of the kernel; each thread's buffer.
  size_t trace_events = TraceRecorder::kDefaultCapacity;
};

}  // namespace alphafs
