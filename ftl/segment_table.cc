#include "ftl/segment_table.h"

#include <algorithm>

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

constexpr size_t kSegmentsPerKey = 64;

}  // namespace

SegmentTable::SegmentTable(const Geometry& geometry, const LogPosition& position)
    : geometry_(geometry),
      position_(position),
      segments_(RoundUp(geometry.end_segment(), kSegmentsPerKey)),
      changed_groups_(segments_.size() / kSegmentsPerKey),
      checkpoint_(position.sequence) {}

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
    if (!in.done()) return Error(EUCLEAN, "map/ is damaged: its table of segments is malformed");
  }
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
  for (Segment& segment : segments_) segment.use = Segment::Use::kFull;
  for (const Address head : position_.heads)
    At(geometry_.SegmentOf(head)).use = Segment::Use::kOpen;
  At(position_.spare).use = Segment::Use::kOpen;
  for (uint32_t number = geometry_.first_segment(); number < geometry_.end_segment(); ++number) {
    const SegmentId id{number};
    if (At(id).use == Segment::Use::kFull && At(id).live_bytes == 0) AddFree(id);
  }
}

Segment& SegmentTable::Change(SegmentId id) {
  changed_groups_[static_cast<size_t>(id) / kSegmentsPerKey] = true;
  return At(id);
}

void SegmentTable::AddPage(const PageEntry& entry) {
  if (entry.stored == 0) return;
  Change(geometry_.SegmentOf(entry.address())).live_bytes += geometry_.Footprint(entry.stored);
}

void SegmentTable::RemovePage(const PageEntry& entry) {
  if (entry.stored == 0) return;
  const SegmentId id = geometry_.SegmentOf(entry.address());
  // A count that is too low wraps around, which keeps the segment from being overwritten.
  Change(id).live_bytes -= geometry_.Footprint(entry.stored);
  NoteIfEmptied(id);
}

void SegmentTable::SetLiveBytes(SegmentId id, uint32_t bytes) { Change(id).live_bytes = bytes; }

void SegmentTable::NoteIfEmptied(SegmentId id) {
  Segment& segment = At(id);
  if (segment.live_bytes != 0 || segment.use != Segment::Use::kFull) return;
  segment.use = Segment::Use::kEmptied;
  segment.emptied_by = position_.sequence + 1;
  emptied_.push_back(id);
}

void SegmentTable::Advance(const BundleHeader& bundle) {
  const Address address = position_.heads[bundle.stream];
  const SegmentId id = geometry_.SegmentOf(address);
  Segment& segment = Change(id);
  if (address == geometry_.Start(id)) {
    ++segment.writes;
    ++clock_;
  }
  segment.stream = bundle.stream;
  segment.written_at = clock_;
  segment.last_sequence = bundle.position.sequence;
  if (geometry_.SegmentOf(bundle.position.heads[bundle.stream]) != id) {
    segment.use = Segment::Use::kFull;
    NoteIfEmptied(id);
  }
  position_ = bundle.position;
}

void SegmentTable::SetAside(SegmentId id) { At(id).aside_until = clock_ + geometry_.segments(); }

void SegmentTable::RetrySetAside() {
  for (Segment& segment : segments_) segment.aside_until = 0;
}

void SegmentTable::Take(SegmentId id) {
  free_.erase({At(id).writes, id});
  undiscarded_.erase(id);
  At(id).use = Segment::Use::kOpen;
}

std::optional<SegmentId> SegmentTable::TakeFree() {
  if (free_.empty()) return std::nullopt;
  const SegmentId id = free_.begin()->second;
  Take(id);
  return id;
}

void SegmentTable::AddFree(SegmentId id, bool discarded) {
  Segment& segment = At(id);
  segment.use = Segment::Use::kFree;
  segment.aside_until = 0;
  free_.emplace(segment.writes, id);
  if (!discarded) undiscarded_.insert(id);
}

std::vector<SegmentId> SegmentTable::TakeUndiscarded(size_t most) {
  std::vector<SegmentId> taken;
  while (taken.size() < most && !undiscarded_.empty()) {
    Take(taken.emplace_back(*undiscarded_.begin()));
  }
  return taken;
}

SegmentTable::EmptiedCounts SegmentTable::CountEmptied() const {
  EmptiedCounts counts;
  for (const SegmentId id : emptied_) {
    ++(NeededForReplay(id) ? counts.awaiting_checkpoint : counts.nearly_free);
    counts.needs_voucher |= !NeededForReplay(id) && !IsEmptiedForGood(id);
  }
  return counts;
}

std::vector<SegmentId> SegmentTable::TakeReusable() {
  std::vector<SegmentId> reusable;
  std::erase_if(emptied_, [&](SegmentId id) {
    if (!IsEmptiedForGood(id) || NeededForReplay(id) || At(id).readers > 0) return false;
    reusable.push_back(id);
    return true;
  });
  return reusable;
}

}  // namespace alphafs
