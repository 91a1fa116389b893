// What each segment holds, and which may be written again. Not thread-safe.
//
// A segment goes from free to open to full, and is emptied when its last live page dies. It is free
// again once a checkpoint or a voucher covers that death, replay no longer needs its bundles, and
// no reader is inside.
#pragma once

#include <algorithm>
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
  uint64_t aside_until = 0;  // The cleaner leaves it alone until SegmentTable::clock() is here.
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
  // For a segment that could not be cleaned. It lasts for one round of the log, or until Retry.
  void SetAside(SegmentId id);
  void RetrySetAside();

  size_t free_count() const { return free_.size(); }
  // The least worn, if any is free.
  std::optional<SegmentId> TakeFree();
  void AddFree(SegmentId id, bool discarded = false);
  // Takes up to `most` free segments that may still hold old bytes, in ascending order.
  std::vector<SegmentId> TakeUndiscarded(size_t most);

  // Replay starts after `sequence`.
  void SetCheckpoint(uint64_t sequence) { checkpoint_ = sequence; }
  // A durable voucher covers the bundles up to `sequence`.
  void SetVouched(uint64_t sequence) { vouched_ = sequence; }
  bool NeededForReplay(SegmentId id) const { return (*this)[id].last_sequence > checkpoint_; }
  struct EmptiedCounts {
    size_t awaiting_checkpoint = 0;
    size_t nearly_free = 0;      // All others.
    bool needs_voucher = false;  // Some of those wait for more than a reader.
  };
  EmptiedCounts CountEmptied() const;
  // Removes the emptied segments that are safe to overwrite, for the caller to pass to AddFree.
  std::vector<SegmentId> TakeReusable();

 private:
  Segment& At(SegmentId id) { return segments_[static_cast<size_t>(id)]; }
  Segment& Change(SegmentId id);
  void NoteIfEmptied(SegmentId id);
  void Take(SegmentId id);
  // Whether no one damaged spot can make recovery undo the death of the segment's last page.
  bool IsEmptiedForGood(SegmentId id) const {
    return (*this)[id].emptied_by <= std::max(checkpoint_, vouched_);
  }

  const Geometry geometry_;
  LogPosition position_;
  std::vector<Segment> segments_;
  std::vector<bool> changed_groups_;
  absl::btree_set<std::pair<uint32_t, SegmentId>> free_;
  absl::btree_set<SegmentId> undiscarded_;  // Of the free ones.
  std::vector<SegmentId> emptied_;
  uint64_t checkpoint_;
  uint64_t vouched_ = 0;
  uint64_t clock_ = 0;
};

}  // namespace alphafs
