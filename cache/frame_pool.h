// The memory that holds pages. It grows on demand and shrinks when told. Not thread-safe.
#pragma once

#include <cstddef>
#include <vector>

#include "ftl/device/buffer.h"

namespace alphafs {

class FramePool {
 public:
  explicit FramePool(size_t page_size) : page_size_(page_size) {}

  char* Allocate();
  void Free(char* frame) { ready_.push_back(frame); }

  // The frames that take up memory, whether in use or ready for it.
  size_t resident() const { return resident_; }

  // The first touch of memory is slow, so another thread can grow the pool ahead of need: while the
  // pool wants a block, it makes one without the lock and adds it.
  bool WantsBlock(size_t most_resident) const;
  static Buffer MakeTouchedBlock();
  void AddBlock(Buffer block);

  // Giving memory back takes three steps, so that the slow one needs no lock: take some of the
  // unused frames beyond `keep` resident ones, release them, and hand them in again.
  std::vector<char*> TakeSurplus(size_t keep);
  static void ReleaseMemory(std::vector<char*>& frames, size_t page_size);
  void ReturnReleased(const std::vector<char*>& frames);

 private:
  const size_t page_size_;
  std::vector<Buffer> blocks_;
  std::vector<char*> ready_;
  std::vector<char*> released_;
  size_t resident_ = 0;
};

}  // namespace alphafs
