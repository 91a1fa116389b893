#include "cache/frame_pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <utility>

#include "ftl/base/text.h"
#include "ftl/device/device.h"

namespace alphafs {
namespace {

constexpr size_t kBlockBytes = 2 * kMiB;
constexpr size_t kMostSurplusAtOnce = 16384;

}  // namespace

char* FramePool::Allocate() {
  if (ready_.empty() && !released_.empty()) {
    ready_.push_back(released_.back());
    released_.pop_back();
    ++resident_;
  } else if (ready_.empty()) {
    AddBlock(Buffer(kBlockBytes));
  }
  char* const frame = ready_.back();
  ready_.pop_back();
  return frame;
}

bool FramePool::WantsBlock(size_t most_resident) const {
  return ready_.size() * page_size_ < kBlockBytes && !blocks_.empty() && released_.empty() &&
         resident_ + kBlockBytes / page_size_ <= most_resident;
}

Buffer FramePool::MakeTouchedBlock() {
  Buffer block(kBlockBytes);
  for (size_t offset = 0; offset < kBlockBytes; offset += kBlockSize) block.data()[offset] = 0;
  return block;
}

// Frames are handed out in the order of their addresses, so that a large read stays in one piece.
void FramePool::AddBlock(Buffer block) {
  std::vector<char*> frames;
  for (size_t end = kBlockBytes; end > 0; end -= page_size_) {
    frames.push_back(block.data() + end - page_size_);
  }
  ready_.insert(ready_.begin(), frames.begin(), frames.end());
  resident_ += frames.size();
  blocks_.push_back(std::move(block));
}

std::vector<char*> FramePool::TakeSurplus(size_t keep) {
  if (resident_ <= keep) return {};
  const size_t count = std::min({resident_ - keep, ready_.size(), kMostSurplusAtOnce});
  std::vector<char*> surplus(ready_.end() - count, ready_.end());
  ready_.resize(ready_.size() - count);
  resident_ -= count;
  return surplus;
}

void FramePool::ReleaseMemory(std::vector<char*>& frames, size_t page_size) {
  std::ranges::sort(frames);
  const char* last_block = nullptr;
  for (size_t first = 0, end = 0; first < frames.size(); first = end) {
    char* const block = frames[first] - reinterpret_cast<uintptr_t>(frames[first]) % kBlockBytes;
    // Otherwise the kernel would in time fill the holes again, to make a huge page of the block.
    if (block != last_block) madvise(block, kBlockBytes, MADV_NOHUGEPAGE);
    last_block = block;
    for (end = first + 1; end < frames.size() && frames[end] == frames[end - 1] + page_size &&
                          frames[end] < block + kBlockBytes;) {
      ++end;
    }
    madvise(frames[first], (end - first) * page_size, MADV_DONTNEED);
  }
}

void FramePool::ReturnReleased(const std::vector<char*>& frames) {
  released_.insert(released_.end(), frames.rbegin(), frames.rend());
}

}  // namespace alphafs
