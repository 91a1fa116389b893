// The memory that holds pages. It grows on demand and shrinks when told. Not thread-safe.
//
// The kernel takes memory back only in whole pages of its own, which can be larger than a frame. A
// *group* is the frames that share one kernel page, or a single frame that has one or more to
// itself. Only a group with no frame in use is given back, so to shrink, the pool moves the frames
// that are in use closer together.
#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "absl/container/btree_set.h"
#include "ftl/device/buffer.h"

namespace alphafs {

class FramePool {
 public:
  // Copies the frame `from`, which is in use, to `to`, and makes its user go there from now on.
  // Returns false, and does nothing, if the frame has to stay where it is for the moment.
  using Mover = std::function<bool(char* from, char* to)>;

  FramePool(size_t page_size, Mover move);

  char* Allocate();
  void Free(char* frame);

  // The frames that take up memory, whether in use or ready for it.
  size_t resident() const { return resident_; }
  // False if each frame is a group of its own, and the Mover is never called.
  bool moves_frames() const { return group_frames_ > 1; }

  // The first touch of memory is slow, so another thread can grow the pool ahead of need: while the
  // pool wants a block, it makes one without the lock and adds it.
  bool WantsBlock(size_t most_resident) const;
  static Buffer MakeTouchedBlock();
  void AddBlock(Buffer block);

  // Giving memory back takes three steps, so that the slow one needs no lock: take some of the
  // groups beyond `keep` resident frames, release them, and hand them in again.
  std::vector<char*> TakeSurplus(size_t keep);
  static void ReleaseMemory(std::vector<char*>& groups, size_t page_size);
  void ReturnReleased(const std::vector<char*>& groups);

 private:
  char* TakeGroup();
  // Moves frames until `groups` are ready, or no more can be emptied.
  void Compact(size_t groups);
  // Moves the frames of `group` to loose ones at lower addresses, as far as that is possible.
  void Vacate(char* group);

  const size_t page_size_;
  const size_t group_bytes_;
  const size_t group_frames_;
  const Mover move_;
  std::vector<Buffer> blocks_;
  absl::btree_set<char*> loose_;  // The unused frames of groups that are partly in use.
  std::vector<char*> ready_;      // Unused groups that take up memory.
  std::vector<char*> released_;   // Unused groups that take up none.
  size_t resident_ = 0;
};

}  // namespace alphafs
