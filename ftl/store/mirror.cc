#include "ftl/store/mirror.h"

#include <algorithm>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/device/partial_read.h"

namespace alphafs {
namespace {

// Bounds the memory that a scrub takes.
constexpr uint64_t kMaxBlocksPerPiece = 256;

}  // namespace

std::vector<SegmentPair> Mirror::pairs() const {
  MutexLock lock(mutex_);
  return pairs_;
}

void Mirror::set_pairs(std::vector<SegmentPair> pairs) {
  MutexLock lock(mutex_);
  pairs_ = std::move(pairs);
}

std::vector<Mirror::Piece> Mirror::PiecesOf(Blocks blocks) const {
  const uint64_t per_pair = geometry_.segment_size / kBlockSize;
  std::vector<Piece> pieces;
  MutexLock lock(mutex_);
  ALPHAFS_CHECK(blocks.run.end() <= pairs_.size() * per_pair);
  for (uint64_t done = 0; done < blocks.run.count; done += pieces.back().blocks.run.count) {
    const uint64_t first = blocks.run.first + done;
    const uint64_t within = first % per_pair;
    const uint64_t count =
        std::min({blocks.run.count - done, per_pair - within, kMaxBlocksPerPiece});
    const auto offset = [&](SegmentId id) {
      return Offset(geometry_.Start(id)) + within * kBlockSize;
    };
    const SegmentPair& pair = pairs_[first / per_pair];
    pieces.push_back({.blocks = {{first, count}, {blocks.id.table_id, blocks.id.index + done}},
                      .offsets = {offset(pair[0]), offset(pair[1])},
                      .skip = static_cast<size_t>(done * kBlockSize)});
  }
  return pieces;
}

absl::Status Mirror::Write(Blocks blocks, char* data) {
  for (uint64_t i = 0; i < blocks.run.count; ++i) {
    SealMapBlock({blocks.id.table_id, blocks.id.index + i}, data + i * kBlockSize);
  }
  for (const Piece& piece : PiecesOf(blocks)) {
    for (const uint64_t offset : piece.offsets) {
      RETURN_IF_ERROR(device_.Write(offset, {{data + piece.skip, piece.bytes()}}));
    }
  }
  return absl::OkStatus();
}

std::vector<bool> Mirror::ReadCopy(const Piece& piece, int copy, char* data) {
  ReadWhatIsReadable(device_, piece.offsets[copy], {data, piece.bytes()});  // Zeros do not verify.
  std::vector<bool> good(piece.blocks.run.count);
  const MapBlockId first = piece.blocks.id;
  for (size_t i = 0; i < good.size(); ++i) {
    good[i] = VerifyMapBlock({first.table_id, first.index + i}, data + i * kBlockSize);
  }
  return good;
}

absl::Status Mirror::Read(Blocks blocks, char* data) {
  MapDamage damage;
  for (const Piece& piece : PiecesOf(blocks)) {
    const std::vector<bool> good = ReadCopy(piece, 0, data + piece.skip);
    if (std::ranges::count(good, false) > 0) Reconcile(piece, good, data + piece.skip, damage);
  }
  if (damage.lost_blocks == 0) return absl::OkStatus();
  return Error(EIO, kLostMapBlock);
}

void Mirror::Scrub(Blocks blocks, MapDamage& damage) {
  for (const Piece& piece : PiecesOf(blocks)) {
    const Buffer first(piece.bytes());
    Reconcile(piece, ReadCopy(piece, 0, first.data()), first.data(), damage);
  }
}

void Mirror::Reconcile(const Piece& piece, const std::vector<bool>& good, char* data,
                       MapDamage& damage) {
  const Buffer second(piece.bytes());
  const std::vector<bool> second_good = ReadCopy(piece, 1, second.data());
  for (size_t i = 0; i < good.size(); ++i) {
    if (good[i] == second_good[i]) {
      damage.lost_blocks += good[i] ? 0 : 1;
      continue;
    }
    ++damage.bad_copies;
    const size_t skip = i * kBlockSize;
    if (!good[i]) std::copy_n(second.data() + skip, kBlockSize, data + skip);
    Mend(piece.offsets[good[i] ? 1 : 0] + skip, data + skip);
  }
}

// The copy is bad already, so a write that fails or is torn does no harm.
void Mirror::Mend(uint64_t offset, const char* block) {
  if (!mending_) return;
  if (!warned_.exchange(true)) {
    Log(Severity::kWarning,
        "a damaged block of the map is being replaced by its copy; the device may be failing");
  }
  if (device_.Write(offset, {{block, kBlockSize}}).ok()) ++mended_blocks_;
}

}  // namespace alphafs
