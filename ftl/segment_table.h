// What each segment holds, and which may be written again. Not thread-safe.
//
// A segment goes from free to open to full, and is emptied when its last live page dies. It is free
// again once that death is durable, replay no longer needs its bundles, and no reader is inside.
#pragma once

#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "ftl/format/bundle.h"
#include "ftl/map/database.h"

namespace alphafs {

struct Segment {
  enum class Use : uint8_t { kFree, kOpen, kFull, kEmptied };

  // These are stored.
  uint32_t live_bytes = 0;  // The footprints of its live pages.
  uint32_t writes = 0;      // How often it has been filled.
  uint64_t written_at = 0;  // SegmentTable::clock() at its last bundle.
  uint8_t stream = 0;

  Use use = Use::kFree;
  bool unreadable = false;  // The cleaner leaves it alone.
  uint32_t readers = 0;
  uint64_t last_sequence = 0;  // Of its last bundle, if that came after the volume was opened.
  uint64_t emptied_by = 0;     // The sequence number of the bundle that killed its last page.
};

class SegmentTable {
 public:
  SegmentTable(const Geometry& geometry, const LogPosition& position);

  absl::Status Load(const Database& database);
  // Saves the segments that changed since the last call.
  void Save(Database::Batch& batch);
  // Works out which segments are free. Call it once the log is replayed, and write nothing before
  // that state has been checkpointed.
  void FindFreeSegments();

  const LogPosition& position() const { return position_; }
  // The sum of all segments' writes, by which their age is told.
  uint64_t clock() const { return clock_; }
  const Segment& operator[](SegmentId id) const { return segments_[static_cast<size_t>(id)]; }

  // A page comes to life or dies with the bundle that follows position().
  void AddPage(const PageEntry& entry);
  void RemovePage(const PageEntry& entry);
  // For repairs.
  void SetLiveBytes(SegmentId id, uint32_t bytes);
  void set_position(const LogPosition& position) { position_ = position; }
  // Takes note of the next bundle, after its pages.
  void Advance(const BundleHeader& bundle);

  void EnterReader(SegmentId id) { ++At(id).readers; }
  void LeaveReader(SegmentId id) { --At(id).readers; }
  void MarkUnreadable(SegmentId id) { At(id).unreadable = true; }
  void ForgetUnreadable() {
    for (Segment& segment : segments_) segment.unreadable = false;
  }

  size_t free_count() const { return free_.size(); }
  // The least worn, if any is free.
  std::optional<SegmentId> TakeFree();
  void AddFree(SegmentId id);

  // Replay starts after `sequence`.
  void SetCheckpoint(uint64_t sequence) { checkpoint_ = sequence; }
  bool NeededForReplay(SegmentId id) const { return (*this)[id].last_sequence > checkpoint_; }
  struct EmptiedCounts {
    size_t awaiting_sync = 0;
    size_t awaiting_checkpoint = 0;
  };
  EmptiedCounts CountEmptied() const;
  // Removes the emptied segments that are safe to overwrite, for the caller to pass to AddFree.
  std::vector<SegmentId> TakeReusable(uint64_t synced_sequence);

 private:
  Segment& At(SegmentId id) { return segments_[static_cast<size_t>(id)]; }
  Segment& Change(SegmentId id);
  void NoteIfEmptied(SegmentId id);

  const Geometry geometry_;
  LogPosition position_;
  std::vector<Segment> segments_;
  std::vector<bool> changed_groups_;
  absl::btree_set<std::pair<uint32_t, SegmentId>> free_;
  std::vector<SegmentId> emptied_;
  uint64_t checkpoint_;
  uint64_t clock_ = 0;
};

}  // namespace alphafs
