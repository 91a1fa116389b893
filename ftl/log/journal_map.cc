// The journal's operations for the space of the map, in a volume that holds its map.
#include <algorithm>

#include "ftl/log/journal.h"

namespace alphafs {
namespace {

// Patches may make the map take this share of the free space, and so of the cleaner's room.
constexpr uint64_t kFreeSpacePerSpaceForPatches = 3;

}  // namespace

uint64_t Journal::SpareSpace() const {
  return spare_limit_ - std::min(spare_limit_, state_->used_bytes());
}

uint64_t Journal::MaxPatchedBytes() const {
  const uint64_t limit = PatchedBytesLimit(geometry_, memory_);
  MutexLock lock(mutex_);
  if (!budget_) return limit;
  const MapLoad load = state_->map_load();
  uint64_t space = SpareSpace() / kFreeSpacePerSpaceForPatches;
  // A backup needs the free segments more.
  if (backup_ == Backup::kUnderWay) space = std::min(space, budget_->SurplusSpace(load));
  return std::min(limit, budget_->MaxPatchedBytes(load, space));
}

uint64_t Journal::ChargeForKeys(uint64_t table_bytes) const {
  MutexLock lock(mutex_);
  return state_->MapCharge(table_bytes) - state_->MapCharge(0);
}

Journal::PagesForMap Journal::FitToMap(absl::Span<const Record> pages, bool moved) const {
  if (!budget_) return {.count = pages.size()};
  const MapCost cost(geometry_);
  const uint64_t enough = moved ? budget_->max_moved_per_bundle() : budget_->max_added_per_bundle();
  PagesForMap fit;
  for (; fit.count < pages.size() && fit.bytes < enough; ++fit.count) {
    const bool shares_chunk = fit.count > 0 && PageMap::ChunkStart(pages[fit.count - 1].page) ==
                                                   PageMap::ChunkStart(pages[fit.count].page);
    fit.bytes += shares_chunk ? cost.Of({.pages = 1}) : cost.of_lone_page();
  }
  return fit;
}

absl::Status Journal::SealPages(int stream, PageBatch& batch, size_t max_count) {
  const absl::Span<Record> all = batch.records;
  batch.records = all.first(max_count);
  absl::Status status = sealer_.AppendPages(stream, batch);
  batch.records = all.subspan(max_count - batch.records.size());
  return status;
}

std::optional<SegmentPair> Journal::TakePairForMap() {
  MutexLock lock(mutex_);
  if (Dispensable(2) < 2) return std::nullopt;
  return state_->segments().TakePairForMap();
}

std::optional<uint64_t> Journal::LowerMapCapacity(bool at_once) {
  MutexLock lock(mutex_);
  return budget_->Shrink(at_once);
}

void Journal::NoteMapCapacity(uint64_t bytes, absl::Span<const SegmentPair> released) {
  MutexLock lock(mutex_);
  budget_->set_capacity(bytes);
  for (const SegmentPair& pair : released) {
    for (const SegmentId id : pair) state_->segments().ReturnFromMap(id);
  }
  changes_.Raise();
}

}  // namespace alphafs
