// The memory of the frames. The pool grows on demand and shrinks when told to. The FrameTable owns
// one and calls it under its lock; it is not thread-safe.
//
// Memory is allocated in *blocks* of 2 MiB. The kernel takes it back only in whole pages of its
// own, which can be larger than a frame. A *group* is the frames that share one kernel page, or a
// single frame that has one or more to itself. Only a group with no frame in use is given back, so
// to shrink, the pool moves the frames that are in use closer together.
#pragma once

#include <cstddef>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "cache/frame.h"
#include "ftl/device/buffer.h"

namespace alphafs {

class FramePool {
 public:
  explicit FramePool(size_t page_size);

  // Sets `frame.data`. Until Free, `frame` must stay at its address, and TakeSurplus may move its
  // data whenever it is movable().
  void Allocate(Frame& frame);
  void Free(const Frame& frame);

  // The frames that take up memory, whether in use or ready for use.
  size_t resident_frames() const { return resident_frames_; }

  // The first touch of memory is slow, so a background thread grows the pool ahead of need: while
  // the pool wants a block, the thread makes one without the lock and then adds it.
  bool WantsBlock(size_t max_resident_frames) const;
  static Buffer MakeTouchedBlock();
  void AddBlock(Buffer block);

  // Giving memory back takes three steps, so that the slow one needs no lock: take some of the
  // groups beyond `keep` resident frames, release their memory, and hand them in again for reuse.
  std::vector<char*> TakeSurplus(size_t keep);
  static void ReleaseGroups(std::vector<char*>& groups, size_t page_size);
  void AddReleased(const std::vector<char*>& groups);

 private:
  // If each frame is a group of its own, there is never a reason to move one.
  bool moves_frames() const { return group_frames_ > 1; }
  char* TakeAddress();
  char* TakeGroup();
  void FreeAddress(char* address);
  // Moves frames until `groups` groups are ready, or no more can be emptied.
  void Compact(size_t groups);
  // Moves the frames of `group` to loose ones at lower addresses, as far as that is possible.
  void Vacate(char* group);
  // Returns false, and does nothing, if the frame at `from` is not movable now.
  bool TryMove(char* from, char* to);

  const size_t page_size_;
  const size_t group_bytes_;
  const size_t group_frames_;
  std::vector<Buffer> blocks_;
  absl::btree_map<const char*, Frame*> frames_by_address_;  // Empty unless moves_frames().
  absl::btree_set<char*> loose_;  // The unused frames of groups that are partly in use.
  std::vector<char*> ready_;      // Unused groups that take up memory.
  std::vector<char*> released_;   // Unused groups that take up none.
  size_t resident_frames_ = 0;
};

}  // namespace alphafs
