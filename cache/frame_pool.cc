#include "cache/frame_pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <iterator>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/kernel_page.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr size_t kBlockBytes = 2 * kMiB;
// These bound the time that one call of TakeSurplus spends under the table's lock.
constexpr size_t kMaxSurplusFramesAtOnce = 16384;
constexpr size_t kMaxBytesToVacateAtOnce = 2 * kMiB;

size_t GroupBytes(size_t page_size) { return std::max(page_size, KernelPageSize()); }

char* AlignDown(char* address, size_t unit) {
  return address - reinterpret_cast<uintptr_t>(address) % unit;
}

}  // namespace

FramePool::FramePool(size_t page_size)
    : page_size_(page_size),
      group_bytes_(GroupBytes(page_size)),
      group_frames_(group_bytes_ / page_size) {
  ALPHAFS_CHECK(kBlockBytes % group_bytes_ == 0);
}

void FramePool::Allocate(Frame& frame) {
  frame.data = TakeAddress();
  if (moves_frames()) frames_by_address_.emplace(frame.data, &frame);
}

void FramePool::Free(const Frame& frame) {
  frames_by_address_.erase(frame.data);
  FreeAddress(frame.data);
}

char* FramePool::TakeAddress() {
  if (!loose_.empty()) return loose_.extract(loose_.begin()).value();
  char* const group = TakeGroup();
  for (size_t i = 1; i < group_frames_; ++i) loose_.insert(group + i * page_size_);
  return group;
}

char* FramePool::TakeGroup() {
  if (ready_.empty() && !released_.empty()) {
    ready_.push_back(released_.back());
    released_.pop_back();
    resident_frames_ += group_frames_;
  } else if (ready_.empty()) {
    AddBlock(Buffer(kBlockBytes));
  }
  char* const group = ready_.back();
  ready_.pop_back();
  return group;
}

void FramePool::FreeAddress(char* address) {
  if (!moves_frames()) return ready_.push_back(address);
  char* const group = AlignDown(address, group_bytes_);
  loose_.insert(address);
  const auto first = loose_.lower_bound(group);
  const auto end = loose_.lower_bound(group + group_bytes_);
  if (std::cmp_less(std::distance(first, end), group_frames_)) return;
  loose_.erase(first, end);
  ready_.push_back(group);
}

// An unused cache takes no memory, and released groups are reused before a block is added.
bool FramePool::WantsBlock(size_t max_resident_frames) const {
  return ready_.size() * group_bytes_ + loose_.size() * page_size_ < kBlockBytes &&
         !blocks_.empty() && released_.empty() &&
         resident_frames_ + kBlockBytes / page_size_ <= max_resident_frames;
}

Buffer FramePool::MakeTouchedBlock() {
  Buffer block(kBlockBytes);
  const size_t step = KernelPageSize();
  for (size_t offset = 0; offset < kBlockBytes; offset += step) block.data()[offset] = 0;
  return block;
}

// Frames are handed out in the order of their addresses, so that a large read stays in one piece.
void FramePool::AddBlock(Buffer block) {
  std::vector<char*> groups;
  for (size_t end = kBlockBytes; end > 0; end -= group_bytes_) {
    groups.push_back(block.data() + end - group_bytes_);
  }
  ready_.insert(ready_.begin(), groups.begin(), groups.end());
  resident_frames_ += kBlockBytes / page_size_;
  blocks_.push_back(std::move(block));
}

// Frames move from the highest addresses to the lowest, so none of them moves twice.
void FramePool::Compact(size_t groups) {
  for (auto done = loose_.end(); ready_.size() < groups && done != loose_.begin();) {
    char* const group = AlignDown(*std::prev(done), group_bytes_);
    Vacate(group);
    done = loose_.lower_bound(group);
  }
}

void FramePool::Vacate(char* group) {
  std::vector<char*> used;
  for (char* frame = group; frame < group + group_bytes_; frame += page_size_) {
    if (!loose_.contains(frame)) used.push_back(frame);
  }
  for (char* const frame : used) {
    char* const lowest = *loose_.begin();
    if (lowest >= group || !TryMove(frame, lowest)) return;
    loose_.erase(lowest);
    FreeAddress(frame);
  }
}

bool FramePool::TryMove(char* from, char* to) {
  Frame& frame = *frames_by_address_.at(from);
  if (!frame.movable()) return false;
  std::memcpy(to, from, page_size_);
  frame.data = to;
  frames_by_address_.erase(from);
  frames_by_address_.emplace(to, &frame);
  return true;
}

std::vector<char*> FramePool::TakeSurplus(size_t keep) {
  if (resident_frames_ <= keep) return {};
  const size_t wanted = std::min(resident_frames_ - keep, kMaxSurplusFramesAtOnce) / group_frames_;
  Compact(std::min(wanted, kMaxBytesToVacateAtOnce / group_bytes_));
  const size_t count = std::min(wanted, ready_.size());
  std::vector<char*> surplus(ready_.end() - count, ready_.end());
  ready_.resize(ready_.size() - count);
  resident_frames_ -= count * group_frames_;
  return surplus;
}

void FramePool::ReleaseGroups(std::vector<char*>& groups, size_t page_size) {
  const size_t group_bytes = GroupBytes(page_size);
  std::ranges::sort(groups);
  const char* last_block = nullptr;
  for (size_t first = 0, end = 0; first < groups.size(); first = end) {
    char* const block = AlignDown(groups[first], kBlockBytes);
    // Otherwise the kernel would in time fill the holes again, to make a huge page of the block.
    if (block != last_block) madvise(block, kBlockBytes, MADV_NOHUGEPAGE);
    last_block = block;
    for (end = first + 1; end < groups.size() && groups[end] == groups[end - 1] + group_bytes &&
                          groups[end] < block + kBlockBytes;) {
      ++end;
    }
    // The kernel rounds the length up to whole pages of its own, and zeroes all of them.
    madvise(groups[first], (end - first) * group_bytes, MADV_DONTNEED);
  }
}

void FramePool::AddReleased(const std::vector<char*>& groups) {
  released_.insert(released_.end(), groups.rbegin(), groups.rend());
}

}  // namespace alphafs
