#include "ftl/state/segment_table.h"

#include <algorithm>

#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

using Use = Segment::Use;

constexpr size_t kSegmentsPerKey = 64;

}  // namespace

SegmentTable::SegmentTable(const Geometry& geometry, const LogPosition& position)
    : geometry_(geometry),
      position_(position),
      segments_(RoundUp(geometry.end_segment(), kSegmentsPerKey)),
      changed_groups_(segments_.size() / kSegmentsPerKey),
      checkpointed_(position.sequence) {}

absl::Status SegmentTable::Load(const Database& database) {
  ASSIGN_OR_RETURN(const std::vector<KeyValue> groups,
                   database.Scan(MakeKey(kSegmentsKey), MakeKey(kSegmentsKey + 1), SIZE_MAX));
  for (const KeyValue& pair : groups) {
    Decoder key(absl::string_view(pair.key).substr(1));
    const uint64_t group = key.Ordered();
    Decoder in(pair.value);
    in.Require(key.done() && group < changed_groups_.size());
    for (size_t i = 0; i < kSegmentsPerKey && in.ok(); ++i) {
      Segment& segment = segments_[group * kSegmentsPerKey + i];
      segment.live_bytes = in.Varint(UINT32_MAX);
      segment.writes = in.Varint(UINT32_MAX);
      segment.written_at = in.Varint();
      segment.stream = in.Varint(kStreams - 1);
      clock_ += segment.writes;
    }
    if (!in.done()) return Error(EUCLEAN, "the map is damaged: its table of segments is malformed");
  }
  // The clock falls behind when a part of the table is lost.
  for (Segment& segment : segments_) segment.written_at = std::min(segment.written_at, clock_);
  return absl::OkStatus();
}

void SegmentTable::Save(Database::Batch& batch) {
  for (size_t group = 0; group < changed_groups_.size(); ++group) {
    if (!changed_groups_[group]) continue;
    changed_groups_[group] = false;
    std::string value;
    Encoder out(value);
    for (size_t i = 0; i < kSegmentsPerKey; ++i) {
      const Segment& segment = segments_[group * kSegmentsPerKey + i];
      out.Varint(segment.live_bytes);
      out.Varint(segment.writes);
      out.Varint(segment.written_at);
      out.Varint(segment.stream);
    }
    batch.Put(MakeKey(kSegmentsKey, {group}), value);
  }
}

void SegmentTable::FindFreeSegments() {
  free_.clear();
  undiscarded_.clear();
  emptied_.clear();
  const auto set_use = [](Segment& segment, Use use) {
    if (segment.use != Use::kMap) segment.use = use;
  };
  for (Segment& segment : segments_) set_use(segment, Use::kFull);
  for (const Address head : position_.heads) set_use(At(geometry_.SegmentOf(head)), Use::kOpen);
  set_use(At(position_.spare), Use::kOpen);
  for (uint32_t number = geometry_.first_segment(); number < geometry_.end_segment(); ++number) {
    const SegmentId id{number};
    if (At(id).use == Use::kFull && At(id).live_bytes == 0) MarkFree(id, /*discarded=*/false);
  }
}

void SegmentTable::CheckInvariants() const {
  const auto count = [&](Use use) -> size_t {
    return std::ranges::count(segments_, use, &Segment::use);
  };
  ALPHAFS_CHECK(count(Use::kFree) == free_.size());
  ALPHAFS_CHECK(count(Use::kEmptied) == emptied_.size());
  ALPHAFS_CHECK(undiscarded_.size() <= free_.size());
  for (const SegmentId id : emptied_) {
    ALPHAFS_CHECK((*this)[id].use == Use::kEmptied);
    ALPHAFS_CHECK((*this)[id].emptied_by <= position_.sequence + 1);
  }
}

Segment& SegmentTable::Edit(SegmentId id) {
  changed_groups_[static_cast<size_t>(id) / kSegmentsPerKey] = true;
  return At(id);
}

void SegmentTable::AddPage(const PageEntry& entry) {
  if (entry.stored == 0) return;
  Edit(geometry_.SegmentOf(entry.address())).live_bytes += geometry_.Footprint(entry.stored);
}

void SegmentTable::RemovePage(const PageEntry& entry) {
  if (entry.stored == 0) return;
  const SegmentId id = geometry_.SegmentOf(entry.address());
  // A damaged map can hold a count that is too low, so underflow is no broken invariant. The count
  // then wraps around, and the segment looks too full to be cleaned.
  Edit(id).live_bytes -= geometry_.Footprint(entry.stored);
  NoteIfEmptied(id);
}

void SegmentTable::SetLiveBytes(SegmentId id, uint32_t bytes) { Edit(id).live_bytes = bytes; }

void SegmentTable::NoteIfEmptied(SegmentId id) {
  Segment& segment = At(id);
  if (segment.live_bytes != 0 || segment.use != Use::kFull) return;
  segment.use = Use::kEmptied;
  segment.emptied_by = position_.sequence + 1;
  emptied_.push_back(id);
}

void SegmentTable::Advance(const BundleHeader& bundle) {
  ALPHAFS_CHECK(bundle.position.sequence == position_.sequence + 1);
  const Address address = position_.heads[bundle.stream];
  const SegmentId id = geometry_.SegmentOf(address);
  Segment& segment = Edit(id);
  if (address == geometry_.Start(id)) {
    ++segment.writes;
    ++clock_;
  }
  segment.stream = bundle.stream;
  segment.written_at = clock_;
  segment.last_sequence = bundle.position.sequence;
  if (geometry_.SegmentOf(bundle.position.heads[bundle.stream]) != id) {
    segment.use = Use::kFull;
    NoteIfEmptied(id);
  }
  position_ = bundle.position;
}

void SegmentTable::Pin(SegmentId id) { ++At(id).readers; }

void SegmentTable::Unpin(SegmentId id) {
  ALPHAFS_CHECK(At(id).readers > 0);
  --At(id).readers;
}

std::vector<SegmentId> SegmentTable::KeepForBackup() {
  std::vector<SegmentId> kept;
  for (uint32_t number = geometry_.first_segment(); number < geometry_.end_segment(); ++number) {
    const SegmentId id{number};
    if (At(id).use == Use::kMap || (At(id).live_bytes == 0 && !IsNeededForReplay(id))) continue;
    At(kept.emplace_back(id)).in_backup = true;
  }
  return kept;
}

void SegmentTable::ReleaseFromBackup(SegmentId id) { At(id).in_backup = false; }

void SegmentTable::ReleaseAllFromBackup() {
  for (Segment& segment : segments_) segment.in_backup = false;
}

void SegmentTable::SetAside(SegmentId id) { At(id).aside_until = clock_ + geometry_.segments(); }

void SegmentTable::RetrySetAside() {
  for (Segment& segment : segments_) segment.aside_until = 0;
}

void SegmentTable::NoteCheckpoint(uint64_t sequence) {
  ALPHAFS_CHECK(checkpointed_ <= sequence && sequence <= position_.sequence);
  checkpointed_ = sequence;
}

void SegmentTable::NoteVoucher(uint64_t sequence) {
  ALPHAFS_CHECK(vouched_ <= sequence && sequence <= position_.sequence);
  vouched_ = sequence;
}

bool SegmentTable::IsNeededForReplay(SegmentId id) const {
  return (*this)[id].last_sequence > checkpointed_;
}

bool SegmentTable::IsEmptiedForGood(SegmentId id) const {
  return (*this)[id].emptied_by <= std::max(checkpointed_, vouched_);
}

bool SegmentTable::IsSafeToOverwrite(SegmentId id) const {
  const Segment& segment = (*this)[id];
  return !IsNeededForReplay(id) && IsEmptiedForGood(id) && segment.readers == 0 &&
         !segment.in_backup;
}

SegmentCounts SegmentTable::Count() const {
  SegmentCounts counts{.free = free_.size(), .clock = clock_};
  for (const SegmentId id : emptied_) {
    if ((*this)[id].in_backup) continue;
    ++(IsNeededForReplay(id) ? counts.awaiting_checkpoint : counts.nearly_free);
    counts.needs_voucher |= !IsNeededForReplay(id) && !IsEmptiedForGood(id);
  }
  return counts;
}

void SegmentTable::MarkFree(SegmentId id, bool discarded) {
  Segment& segment = At(id);
  segment.use = Use::kFree;
  segment.aside_until = 0;
  free_.emplace(segment.writes, id);
  if (!discarded) undiscarded_.insert(id);
}

SegmentId SegmentTable::TakeFree(SegmentId id, Use use) {
  ALPHAFS_CHECK(At(id).use == Use::kFree);
  const size_t erased = free_.erase({At(id).writes, id});
  ALPHAFS_CHECK(erased == 1);
  undiscarded_.erase(id);
  At(id).use = use;
  return id;
}

std::optional<SegmentId> SegmentTable::OpenLeastWorn() {
  if (free_.empty()) return std::nullopt;
  return TakeFree(free_.begin()->second, Use::kOpen);
}

std::optional<SegmentId> SegmentTable::OpenWrittenBefore() {
  const auto written = free_.lower_bound({1, SegmentId{}});
  return written == free_.end() ? OpenLeastWorn() : TakeFree(written->second, Use::kOpen);
}

void SegmentTable::NoteMapSegments(absl::Span<const SegmentPair> pairs) {
  HideFromLog(geometry_.SegmentOf(Address{geometry_.far_offset}));
  for (const SegmentPair& pair : pairs) {
    for (const SegmentId id : pair) HideFromLog(id);
  }
}

SegmentPair SegmentTable::TakePairForMap() {
  std::vector<SegmentId> ids;
  for (const auto& [writes, id] : free_) ids.push_back(id);
  ALPHAFS_CHECK(ids.size() >= 2);
  std::ranges::sort(ids);
  // The volume's first segments are left to small syncs, as they have been written before.
  const auto low = std::ranges::lower_bound(ids, SegmentId{geometry_.end_segment() / 8});
  const bool low_is_far =
      low != ids.end() && geometry_.Start(ids.back()) - geometry_.Start(*low) >= geometry_.size / 2;
  return {TakeFree(low_is_far ? *low : ids.front(), Use::kMap), TakeFree(ids.back(), Use::kMap)};
}

void SegmentTable::ReturnFromMap(SegmentId id) {
  ALPHAFS_CHECK(At(id).use == Use::kMap);
  // A repair that has cut the log short can leave pages that point here.
  At(id).use = Use::kFull;
  if (At(id).live_bytes == 0) MarkFree(id, /*discarded=*/false);
}

void SegmentTable::NoteZeroed(SegmentId id) {
  ++Edit(id).writes;
  ++clock_;
}

std::vector<SegmentId> SegmentTable::WithdrawReusable() {
  std::vector<SegmentId> reusable;
  std::erase_if(emptied_, [&](SegmentId id) {
    ALPHAFS_CHECK(At(id).use == Use::kEmptied);
    if (!IsSafeToOverwrite(id)) return false;
    At(id).use = Use::kWithdrawn;
    reusable.push_back(id);
    return true;
  });
  return reusable;
}

std::vector<SegmentId> SegmentTable::WithdrawUndiscarded(size_t max_count, SegmentId first) {
  std::vector<SegmentId> taken;
  while (taken.size() < max_count) {
    const auto next = undiscarded_.lower_bound(first);
    if (next == undiscarded_.end()) break;
    taken.push_back(TakeFree(*next, Use::kWithdrawn));
  }
  return taken;
}

std::vector<SegmentId> SegmentTable::WithdrawLeastWorn(size_t max_count) {
  std::vector<SegmentId> taken;
  while (taken.size() < max_count && !free_.empty()) {
    taken.push_back(TakeFree(free_.begin()->second, Use::kWithdrawn));
  }
  return taken;
}

void SegmentTable::Return(SegmentId id, bool discarded) {
  ALPHAFS_CHECK(At(id).use == Use::kWithdrawn);
  MarkFree(id, discarded);
}

void SegmentTable::AddTo(FtlStats& stats) const {
  stats.segments = geometry_.segments();
  stats.free_segments = free_.size();
  stats.segment_writes_total = clock_;
  stats.segment_writes_min = UINT64_MAX;
  for (uint32_t number = geometry_.first_segment(); number < geometry_.end_segment(); ++number) {
    const Segment& segment = segments_[number];
    stats.live_bytes += segment.live_bytes;
    if (segment.use == Use::kMap) {
      stats.map_space_bytes += geometry_.segment_size;
      continue;
    }
    stats.segment_writes_min = std::min<uint64_t>(stats.segment_writes_min, segment.writes);
    stats.segment_writes_max = std::max<uint64_t>(stats.segment_writes_max, segment.writes);
  }
}

}  // namespace alphafs
