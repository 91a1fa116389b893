// Reads and writes map blocks, each of which is stored twice. A bad copy is read from the other,
// and mended. Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/device/buffer.h"
#include "ftl/format/root.h"

namespace alphafs {

// What comparing the copies of the map has found.
struct MapDamage {
  uint64_t bad_copies = 0;   // Of blocks that have a good copy too.
  uint64_t lost_blocks = 0;  // Those without one.
  uint64_t bad_roots = 0;    // Of the root's four copies.
};

// The error for reading a block without a good copy.
inline constexpr absl::string_view kLostMapBlock =
    "both copies of a block of the map are damaged or unreadable";

class Mirror {
 public:
  // The blocks of `run` are those of a table from `id` on.
  struct Blocks {
    BlockRun run;
    MapBlockId id;
  };

  Mirror(Device& device, const Geometry& geometry) : device_(device), geometry_(geometry) {}

  std::vector<SegmentPair> pairs() const;
  // No block of a pair that goes may be in use.
  void set_pairs(std::vector<SegmentPair> pairs);
  // Until this is called, reading writes nothing.
  void StartMending() { mending_ = true; }
  uint64_t mended_blocks() const { return mended_blocks_; }

  // `data` has whole blocks, whose checksums this fills in.
  absl::Status Write(Blocks blocks, char* data);
  // Fills `data` with whole blocks. EIO if one has no good copy.
  absl::Status Read(Blocks blocks, char* data);
  // Reads both copies of each block.
  void Scrub(Blocks blocks, MapDamage& damage);

 private:
  // Blocks within one pair of segments, and where their two copies are.
  struct Piece {
    Blocks blocks;
    std::array<uint64_t, 2> offsets;
    size_t skip = 0;  // The bytes of the pieces before it.

    size_t bytes() const { return blocks.run.count * kBlockSize; }
  };

  std::vector<Piece> PiecesOf(Blocks blocks) const;
  // Returns whether each block is good.
  std::vector<bool> ReadCopy(const Piece& piece, int copy, char* data);
  // `data` holds the first copy, whose good blocks are `good`. Reads the second, and replaces the
  // bad blocks of either with those of the other.
  void Reconcile(const Piece& piece, const std::vector<bool>& good, char* data, MapDamage& damage);
  void Mend(uint64_t offset, const char* block);

  Device& device_;
  const Geometry geometry_;
  std::atomic<bool> mending_ = false;
  std::atomic<bool> warned_ = false;
  std::atomic<uint64_t> mended_blocks_ = 0;

  mutable Mutex mutex_;
  std::vector<SegmentPair> pairs_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
