#include "ftl/format/root.h"

#include <xxhash.h>

#include <algorithm>

#include "absl/strings/match.h"
#include "ftl/base/bytes.h"
#include "ftl/format/coding.h"

namespace alphafs {
namespace {

constexpr absl::string_view kRootMagic = "alphamap";
constexpr size_t kRootHeaderSize = 20;
constexpr size_t kMaxBytesPerPair = 6;

uint64_t RootChecksum(const Superblock& volume, absl::string_view body) {
  return XXH3_64bits_withSeed(body.data(), body.size(), volume.salt);
}

uint64_t MapBlockChecksum(MapBlockId id, const char* block) {
  return XXH3_64bits_withSeed(block, kMapBlockPayload, id.table_id + id.index);
}

void EncodeTable(const TableLayout& table, Encoder& out) {
  out.Fixed64(table.id);
  out.Varint(table.size);
  out.Varint(table.runs.size());
  for (const BlockRun run : table.runs) {
    out.Varint(run.first);
    out.Varint(run.count);
  }
}

// `blocks` is how many the map has.
TableLayout DecodeTable(Decoder& in, uint64_t blocks) {
  TableLayout table{.id = in.Fixed64(), .size = in.Varint(blocks * kMapBlockPayload)};
  uint64_t total = 0;
  for (uint64_t left = in.Varint(); left > 0 && in.ok(); --left) {
    const uint64_t first = in.Varint(blocks);
    const uint64_t count = in.Varint(blocks - first);
    in.Require(count > 0);
    table.runs.push_back({first, count});
    total += count;
  }
  in.Require(total == MapBlocksFor(table.size));
  return table;
}

bool SharesNothing(const Root& root, const Geometry& geometry) {
  std::vector<SegmentId> segments{geometry.SegmentOf(Address{geometry.far_offset})};
  for (const SegmentPair& pair : root.pairs) {
    segments.insert(segments.end(), pair.begin(), pair.end());
  }
  std::ranges::sort(segments);
  std::vector<BlockRun> runs;
  for (const auto& [name, table] : root.tables) {
    runs.insert(runs.end(), table.runs.begin(), table.runs.end());
  }
  std::ranges::sort(runs, {}, &BlockRun::first);
  const auto overlap = [](BlockRun low, BlockRun high) { return low.end() > high.first; };
  return std::ranges::adjacent_find(segments) == segments.end() &&
         std::ranges::adjacent_find(runs, overlap) == runs.end();
}

}  // namespace

std::array<Extent, 2 * kRootSlots> RootPlaces(const Geometry& geometry) {
  // The slots follow a superblock, and end before the next superblock or segment.
  const uint64_t room = std::min<uint64_t>(kSuperblockOffsets[1], geometry.segment_size);
  const uint64_t bytes = RoundDown((room - kBlockSize) / kRootSlots, kBlockSize);
  const uint64_t far = geometry.far_offset + kBlockSize;
  return {{{kBlockSize, bytes}, {far, bytes}, {kBlockSize + bytes, bytes}, {far + bytes, bytes}}};
}

size_t MaxPairs(const Geometry& geometry) {
  return RootPlaces(geometry)[0].bytes / 2 / kMaxBytesPerPair;
}

std::string EncodeRoot(const Superblock& volume, const Root& root) {
  std::string body;
  Encoder out(body);
  out.Fixed64(root.generation);
  out.Varint(root.pairs.size());
  for (const SegmentPair& pair : root.pairs) {
    for (const SegmentId id : pair) out.Varint(static_cast<uint32_t>(id));
  }
  out.Varint(root.small_files.size());
  for (const auto& [name, bytes] : root.small_files) {
    out.String(name);
    out.String(bytes);
  }
  out.Varint(root.tables.size());
  for (const auto& [name, table] : root.tables) {
    out.String(name);
    EncodeTable(table, out);
  }

  std::string bytes;
  Encoder whole(bytes);
  whole.Raw(kRootMagic);
  whole.Fixed32(body.size());
  whole.Fixed64(RootChecksum(volume, body));
  whole.Raw(body);
  return bytes;
}

size_t PeekRoot(absl::string_view block) {
  if (block.size() < kRootHeaderSize || !absl::StartsWith(block, kRootMagic)) return 0;
  return kRootHeaderSize + Decoder(block.substr(kRootMagic.size())).Fixed32();
}

std::optional<Root> DecodeRoot(const Superblock& volume, absl::string_view bytes) {
  const size_t length = PeekRoot(bytes);
  if (length < kRootHeaderSize || length > bytes.size()) return std::nullopt;
  Decoder in(bytes.substr(0, length).substr(kRootHeaderSize - sizeof(uint64_t)));
  const uint64_t checksum = in.Fixed64();
  if (checksum != RootChecksum(volume, in.rest())) return std::nullopt;

  const Geometry& geometry = volume.geometry;
  Root root{.generation = in.Fixed64()};
  for (uint64_t left = in.Varint(); left > 0 && in.ok(); --left) {
    for (SegmentId& id : root.pairs.emplace_back()) {
      id = static_cast<SegmentId>(in.Varint(UINT32_MAX));
      in.Require(geometry.Holds(geometry.Start(id), geometry.segment_size));
    }
  }
  for (uint64_t left = in.Varint(); left > 0 && in.ok(); --left) {
    const std::string name(in.String());
    in.Require(root.small_files.emplace(name, in.String()).second);
  }
  const uint64_t blocks = root.pairs.size() * (geometry.segment_size / kBlockSize);
  for (uint64_t left = in.Varint(); left > 0 && in.ok(); --left) {
    const std::string name(in.String());
    in.Require(root.tables.emplace(name, DecodeTable(in, blocks)).second);
  }
  if (!in.done() || !SharesNothing(root, geometry)) return std::nullopt;
  return root;
}

void SealMapBlock(MapBlockId id, char* block) {
  std::string checksum;
  Encoder(checksum).Fixed64(MapBlockChecksum(id, block));
  CopyBytes(checksum, block + kMapBlockPayload);
}

bool VerifyMapBlock(MapBlockId id, const char* block) {
  const absl::string_view stored(block + kMapBlockPayload, sizeof(uint64_t));
  return Decoder(stored).Fixed64() == MapBlockChecksum(id, block);
}

}  // namespace alphafs
