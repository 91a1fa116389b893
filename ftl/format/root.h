// The *root* of a format 2 volume says where the map's files are. Replacing it is the one step that
// commits a checkpoint.
//
// The map owns *pairs* of segments, whose two members hold the same bytes. Laid end to end, the
// pairs make one row of *map blocks*, which are numbered from 0. RocksDB's tables lie in those
// blocks, and its few small files in the root itself.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "ftl/format/superblock.h"

namespace alphafs {

using SegmentPair = std::array<SegmentId, 2>;

// Neighbouring map blocks.
struct BlockRun {
  uint64_t end() const { return first + count; }

  uint64_t first = 0;
  uint64_t count = 0;
};

struct TableLayout {
  uint64_t id = 0;  // Random. It seeds the blocks' checksums, so no other table's block can pass.
  uint64_t size = 0;
  std::vector<BlockRun> runs;
};

struct Root {
  uint64_t generation = 0;  // Counts the roots.
  std::vector<SegmentPair> pairs;
  std::map<std::string, std::string> small_files;
  std::map<std::string, TableLayout> tables;
};

// A root is stored in two *slots*, and each slot has a near and a far copy.
inline constexpr int kRootSlots = 2;
// The copies of slot 0, then those of slot 1.
std::array<Extent, 2 * kRootSlots> RootPlaces(const Geometry& geometry);
// The most pairs that leave room in a slot for the rest of the root.
size_t MaxPairs(const Geometry& geometry);

std::string EncodeRoot(const Superblock& volume, const Root& root);
// The length of the root that `block` seems to start with, or 0.
size_t PeekRoot(absl::string_view block);
// Nothing unless `bytes` start with an intact root of this volume, in which no two tables share a
// block and no two pairs a segment.
std::optional<Root> DecodeRoot(const Superblock& volume, absl::string_view bytes);

// A map block ends in a checksum, by which a reader tells a good copy from a bad one.
inline constexpr size_t kMapBlockPayload = kBlockSize - sizeof(uint64_t);
constexpr uint64_t MapBlocksFor(uint64_t bytes) {
  return RoundUp(bytes, kMapBlockPayload) / kMapBlockPayload;
}

// The block with `index` in the table with `table_id`.
struct MapBlockId {
  uint64_t table_id = 0;
  uint64_t index = 0;
};
// Fills in the checksum after the payload.
void SealMapBlock(MapBlockId id, char* block);
bool VerifyMapBlock(MapBlockId id, const char* block);

}  // namespace alphafs
