#include "ftl/store/block_allocator.h"

#include <algorithm>
#include <iterator>

#include "ftl/base/check.h"

namespace alphafs {

std::optional<BlockRun> BlockAllocator::Allocate(uint64_t max_count) {
  MutexLock lock(mutex_);
  if (free_.empty()) return std::nullopt;
  const auto [first, end] = *free_.begin();
  const BlockRun run{first, std::min(max_count, end - first)};
  TakeLocked(run);
  return run;
}

void BlockAllocator::Take(BlockRun run) {
  MutexLock lock(mutex_);
  TakeLocked(run);
}

void BlockAllocator::Free(BlockRun run) {
  MutexLock lock(mutex_);
  FreeLocked(run);
}

void BlockAllocator::TakeLocked(BlockRun run) {
  const auto after = free_.upper_bound(run.first);
  ALPHAFS_CHECK(run.count > 0 && after != free_.begin());
  const auto [first, end] = *std::prev(after);
  ALPHAFS_CHECK(run.end() <= end);
  free_.erase(first);
  if (first < run.first) free_[first] = run.first;
  if (run.end() < end) free_[run.end()] = end;
  free_blocks_ -= run.count;
}

void BlockAllocator::FreeLocked(BlockRun run) {
  ALPHAFS_CHECK(run.count > 0 && run.end() <= blocks_);
  const auto following = free_.extract(run.end());
  const uint64_t end = following ? following.mapped() : run.end();
  const auto after = free_.lower_bound(run.end());
  const bool has_previous = after != free_.begin();
  ALPHAFS_CHECK(!has_previous || std::prev(after)->second <= run.first);
  if (has_previous && std::prev(after)->second == run.first) {
    std::prev(after)->second = end;
  } else {
    free_[run.first] = end;
  }
  free_blocks_ += run.count;
}

void BlockAllocator::Resize(uint64_t blocks) {
  MutexLock lock(mutex_);
  const uint64_t before = blocks_;
  blocks_ = blocks;
  if (blocks > before) FreeLocked({before, blocks - before});
  if (blocks < before) TakeLocked({blocks, before - blocks});
}

uint64_t BlockAllocator::blocks() const {
  MutexLock lock(mutex_);
  return blocks_;
}

uint64_t BlockAllocator::used_blocks() const {
  MutexLock lock(mutex_);
  return blocks_ - free_blocks_;
}

uint64_t BlockAllocator::used_end() const {
  MutexLock lock(mutex_);
  const bool ends_free = !free_.empty() && free_.rbegin()->second == blocks_;
  return ends_free ? free_.rbegin()->first : blocks_;
}

}  // namespace alphafs
