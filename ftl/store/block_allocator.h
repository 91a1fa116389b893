// Which map blocks are free. The lowest are handed out first, so that the last pairs of segments
// tend to be empty and can go back to the log. Thread-safe.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/container/btree_map.h"
#include "ftl/base/mutex.h"
#include "ftl/format/root.h"

namespace alphafs {

class BlockAllocator {
 public:
  // The lowest free run, cut to `max_count` blocks. Nothing if no block is free.
  std::optional<BlockRun> Allocate(uint64_t max_count);
  // Marks a free run as used.
  void Take(BlockRun run);
  void Free(BlockRun run);

  // Changes the number of blocks. Those that go have to be free.
  void Resize(uint64_t blocks);

  uint64_t blocks() const;
  uint64_t used_blocks() const;
  // All blocks from this one on are free.
  uint64_t used_end() const;

 private:
  void TakeLocked(BlockRun run) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void FreeLocked(BlockRun run) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  mutable Mutex mutex_;
  // The end of each free run, by its first block. No two runs touch.
  absl::btree_map<uint64_t, uint64_t> free_ ABSL_GUARDED_BY(mutex_);
  uint64_t blocks_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t free_blocks_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace alphafs
