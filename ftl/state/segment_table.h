// How much live data each segment of the log holds, and which segments may be written again. A page
// is *live* while the page map points to it. Part of the State; not thread-safe.
//
//   free ──> open ──> full ──> emptied ──> withdrawn ──> free
//     ├──────────────────────────────────────^            ^
//     └──> map ───────────────────────────────────────────┘
//
// IsSafeToOverwrite is the one rule by which a segment that has held data becomes free again.
#pragma once

#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "ftl/format/bundle.h"
#include "ftl/map/database.h"
#include "ftl/options.h"

namespace alphafs {

struct Segment {
  enum class Use : uint8_t {
    kFree,
    kOpen,       // A stream is filling it, or it is the spare that a stream will fill next.
    kFull,       // The cleaner may choose it.
    kEmptied,    // Its last live page is gone, but overwriting it may not be safe yet.
    kWithdrawn,  // One thread has it to itself, for example to discard it without holding a lock.
    kMap,        // It holds a part of the map, or is the far segment.
  };

  // These four are stored in the map.
  uint32_t live_bytes = 0;  // The sum of its live pages' footprints.
  uint32_t writes = 0;      // How often it has been filled.
  uint64_t written_at = 0;  // SegmentTable::clock() at its last bundle.
  uint8_t stream = 0;       // The stream that filled it.

  Use use = Use::kFree;
  uint64_t aside_until = 0;    // The cleaner skips it until SegmentTable::clock() reaches this.
  bool in_backup = false;      // A backup has yet to copy it, so the cleaner leaves it alone.
  uint32_t readers = 0;        // The reads that have it pinned.
  uint64_t last_sequence = 0;  // Of its last bundle, if that came after the volume was opened.
  uint64_t emptied_by = 0;     // The sequence number of the bundle that removed its last live page.
};

struct SegmentCounts {
  size_t free = 0;
  size_t awaiting_checkpoint = 0;  // Emptied, but replay still needs their bundles.
  size_t nearly_free = 0;          // Emptied, and waiting at most for a voucher or a reader.
  bool needs_voucher = false;      // Some of the nearly free ones wait for a voucher.
  uint64_t clock = 0;              // SegmentTable::clock().
};

class SegmentTable {
 public:
  SegmentTable(const Geometry& geometry, const LogPosition& position);

  absl::Status Load(const Database& database);
  // Saves the segments that changed since the last call.
  void Save(Database::Batch& batch);
  // Works out each segment's use. Call it once the log is replayed, and write no bundle before the
  // next checkpoint: replay may still need the segments that now count as free.
  void FindFreeSegments();
  // Aborts unless the lists of free and emptied segments agree with the segments themselves.
  void CheckInvariants() const;

  const Geometry& geometry() const { return geometry_; }
  const LogPosition& position() const { return position_; }
  // The sum of all segments' writes. Ages are measured on this clock.
  uint64_t clock() const { return clock_; }
  size_t free_count() const { return free_.size(); }
  const Segment& operator[](SegmentId id) const { return segments_[static_cast<size_t>(id)]; }
  SegmentCounts Count() const;
  void AddTo(FtlStats& stats) const;

  // A page becomes live or dead with the bundle that follows position().
  void AddPage(const PageEntry& entry);
  void RemovePage(const PageEntry& entry);
  // Moves position() past the next bundle, whose records have been applied.
  void Advance(const BundleHeader& bundle);
  // Opens the free segment that has been filled least often, if any is free.
  std::optional<SegmentId> OpenLeastWorn();
  // The same, but a segment that has never been filled is the last choice.
  std::optional<SegmentId> OpenWrittenBefore();

  // A pinned segment is not overwritten.
  void Pin(SegmentId id);
  void Unpin(SegmentId id);

  // Keeps every segment that recovery would need from being overwritten, and returns them.
  std::vector<SegmentId> KeepForBackup();
  void ReleaseFromBackup(SegmentId id);
  void ReleaseAllFromBackup();

  // Hides a segment that could not be cleaned from the cleaner, until as many segments have been
  // filled as the volume has, or until RetrySetAside.
  void SetAside(SegmentId id);
  void RetrySetAside();

  // A durable checkpoint, or a durable voucher, covers the bundles up to `sequence`.
  void NoteCheckpoint(uint64_t sequence);
  void NoteVoucher(uint64_t sequence);
  // Whether the segment holds a bundle that came after the last checkpoint.
  bool IsNeededForReplay(SegmentId id) const;

  // The caller has withdrawn segments to itself, and makes each one free with Return.
  // Withdraws the emptied segments that are safe to overwrite.
  std::vector<SegmentId> WithdrawReusable();
  // Withdraws free segments that have not been discarded, in ascending order from `first` on.
  std::vector<SegmentId> WithdrawUndiscarded(size_t max_count, SegmentId first = {});
  std::vector<SegmentId> WithdrawLeastWorn(size_t max_count);
  void Return(SegmentId id, bool discarded);

  // Hides the far segment and the map's `pairs` from the log. Call it before FindFreeSegments.
  void NoteMapSegments(absl::Span<const SegmentPair> pairs);
  void HideFromLog(SegmentId id) { At(id).use = Segment::Use::kMap; }
  // Takes two free segments that lie far apart. There have to be two.
  SegmentPair TakePairForMap();
  void ReturnFromMap(SegmentId id);

  // Counts the zeros that formatting has filled a segment with.
  void NoteZeroed(SegmentId id);

  // Only for repairs.
  void SetLiveBytes(SegmentId id, uint32_t bytes);
  void set_position(const LogPosition& position) { position_ = position; }

 private:
  Segment& At(SegmentId id) { return segments_[static_cast<size_t>(id)]; }
  // As At, for a change to the stored fields, which the next Save then includes.
  Segment& Edit(SegmentId id);
  void NoteIfEmptied(SegmentId id);
  void MarkFree(SegmentId id, bool discarded);
  SegmentId TakeFree(SegmentId id, Segment::Use use);
  // Whether recovery will reach the bundle that emptied the segment even if one spot of the log is
  // damaged. If it stopped earlier, the map would point into the segment again.
  bool IsEmptiedForGood(SegmentId id) const;
  bool IsSafeToOverwrite(SegmentId id) const;

  const Geometry geometry_;
  LogPosition position_;
  std::vector<Segment> segments_;
  std::vector<bool> changed_groups_;  // A group is the segments that share a key.
  absl::btree_set<std::pair<uint32_t, SegmentId>> free_;  // By Segment::writes.
  absl::btree_set<SegmentId> undiscarded_;                // A subset of `free_`.
  std::vector<SegmentId> emptied_;
  uint64_t checkpointed_;
  uint64_t vouched_ = 0;
  uint64_t clock_ = 0;
};

}  // namespace alphafs
