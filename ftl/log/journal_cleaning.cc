// The journal's operations for moving pages and for freeing segments.
#include <algorithm>

#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "ftl/log/journal.h"

namespace alphafs {
namespace {

// Bounds how long users wait for the lock while the cleaner looks up pages.
constexpr size_t kLookupsPerLock = 256;

bool PointsTo(const std::optional<PageEntry>& current, const PageEntry& copy) {
  return current && current->stored != 0 && current->offset == copy.offset;
}

}  // namespace

CleaningChoice Journal::ChooseVictim(const CleaningGoal& goal) const {
  MutexLock lock(mutex_);
  return alphafs::ChooseVictim(state_->segments(), goal, state_->patches().bytes(), last_stream_);
}

SegmentCounts Journal::CountSegments() const {
  MutexLock lock(mutex_);
  return state_->segments().Count();
}

uint32_t Journal::LiveBytes(SegmentId segment) const {
  MutexLock lock(mutex_);
  return state_->segments()[segment].live_bytes;
}

absl::StatusOr<std::vector<Record>> Journal::SelectLive(absl::Span<const Record> copies) {
  std::vector<Record> live;
  for (size_t first = 0; first < copies.size(); first += kLookupsPerLock) {
    MutexLock lock(mutex_);
    for (const Record& copy : copies.subspan(first, kLookupsPerLock)) {
      ASSIGN_OR_RETURN(const std::optional<PageEntry> current, Find(copy.page, lock));
      if (PointsTo(current, copy.entry)) live.push_back({.page = copy.page, .entry = *current});
    }
  }
  return live;
}

absl::StatusOr<bool> Journal::MovePages(int stream, PageBatch& batch) {
  // The lock is held from the first lookup to the seal, so that no user's change comes in between.
  MutexLock lock(mutex_);
  const PagesForMap fit = FitToMap(batch.records, /*moved=*/true);
  if (budget_ && budget_->NeedsCheckpoint(state_->map_load(), {.changed = fit.bytes})) return false;
  for (Record& copy : batch.records.first(fit.count)) {
    ASSIGN_OR_RETURN(const std::optional<PageEntry> current, state_->pages().Get(copy.page));
    copy.type = PointsTo(current, copy.entry) ? RecordType::kMove : RecordType::kGap;
    if (copy.type == RecordType::kGap) continue;
    // Truncation and preallocation change these without moving the page.
    copy.entry.length = current->length;
    copy.entry.reserved = current->reserved;
  }
  const uint64_t charged_before = state_->charged_bytes();
  RETURN_IF_ERROR(SealPages(stream, batch, fit.count));
  ALPHAFS_CHECK(state_->charged_bytes() == charged_before);
  if (budget_) budget_->Note(state_->map_load());
  changes_.Raise();
  return true;
}

void Journal::SetAside(SegmentId segment) {
  MutexLock lock(mutex_);
  state_->segments().SetAside(segment);
}

void Journal::RetrySetAside() {
  MutexLock lock(mutex_);
  state_->segments().RetrySetAside();
}

std::vector<SegmentId> Journal::WithdrawReusable() {
  MutexLock lock(mutex_);
  return state_->segments().WithdrawReusable();
}

size_t Journal::Dispensable(size_t wanted) const {
  const size_t free = state_->segments().free_count();
  return std::min(wanted, free - std::min(free, kFreeSegmentsForUsers));
}

std::vector<SegmentId> Journal::WithdrawUndiscarded(size_t max_count, SegmentId first) {
  MutexLock lock(mutex_);
  return state_->segments().WithdrawUndiscarded(Dispensable(max_count), first);
}

std::vector<SegmentId> Journal::WithdrawLeastWorn(size_t max_count) {
  MutexLock lock(mutex_);
  return state_->segments().WithdrawLeastWorn(Dispensable(max_count));
}

void Journal::ReturnSegments(absl::Span<const SegmentId> segments, bool discarded) {
  MutexLock lock(mutex_);
  for (const SegmentId segment : segments) state_->segments().Return(segment, discarded);
}

}  // namespace alphafs
