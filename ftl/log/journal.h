// The one order of events. Under the journal's lock, a record is applied to the State and given its
// place in the log, so the state is always exactly what replaying the log would give.
//
// The journal owns that lock and the state, and every operation takes the lock itself. It therefore
// keeps the rules on which recovery depends (docs/format.md), whatever its callers do:
//
//   - The log is durable before a checkpoint refers to it: FreezeForCheckpoint.
//   - No bundle is sealed before a checkpoint has named its epoch: Sealer::Seal.
//   - A bundle goes only to the head of a stream, in an open segment: Sealer::Seal.
//   - A segment is not reused while replay or a reader needs it, or while one damaged spot could
//     make it needed again: WithdrawReusable, by SegmentTable::IsSafeToOverwrite.
//   - Replay can decompress every patch after a checkpoint: FreezeForCheckpoint restarts the
//     stream.
//   - The next checkpoint fits the map's segments: RunIfAdmitted and MovePages, by MapBudget.
//   - The cleaner never brings back a page that a user has replaced: MovePages.
//
// Thread-safe. The lock is never held during I/O on the log. It is held while a change, ListPages
// or Audit reads the page map from the database, but a lookup releases it for that, unless a
// checkpoint comes in between.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/base/worker.h"
#include "ftl/log/page_read.h"
#include "ftl/log/sealer.h"
#include "ftl/state/state.h"
#include "ftl/state/victim.h"

namespace alphafs {

enum class CheckpointNeed : uint8_t {
  kNone,
  kDue,      // It is time for a checkpoint in the background.
  kOverdue,  // Users' changes have to wait for one.
};

// What became of a user's change.
struct AppendResult {
  // As the change found them.
  size_t free_segments = 0;
  CheckpointNeed checkpoint_need = CheckpointNeed::kNone;
  // False, with nothing changed, if the cleaner or a checkpoint has to make room first.
  bool admitted = false;
  // What the map needs before the change can be admitted.
  bool map_needs_checkpoint = false;
  std::optional<uint64_t> map_needs_capacity;

  absl::Status status;
  int64_t charged_bytes = 0;     // What the change added to State::used_bytes, even if it failed.
  bool map_has_surplus = false;  // And the log may soon need that space.
};

class Journal {
 public:
  // While it lives, the segments that hold some pages are not reused.
  class [[nodiscard]] PinnedPages {
   public:
    ~PinnedPages();
    PinnedPages(const PinnedPages&) = delete;
    PinnedPages& operator=(const PinnedPages&) = delete;

   private:
    friend class Journal;
    using Segments = absl::InlinedVector<SegmentId, 8>;
    PinnedPages(Journal& journal, Segments segments)
        : journal_(journal), segments_(std::move(segments)) {}

    Journal& journal_;
    const Segments segments_;
  };

  // `keys` are those that `state` changes. A checkpoint falls due after `checkpoint_bytes` of log;
  // 0 chooses that by the volume's size. Format 1 has no `budget`.
  Journal(const LogContext& context, std::unique_ptr<State> state, KeyStore& keys,
          std::optional<MapBudget> budget, uint64_t checkpoint_bytes);

  // Looking up pages.

  // The entries of the pages from `first` on, one for each element of `entries`. For a patched
  // page that is PatchedPage::AsEntry.
  absl::Status Find(PageId first, absl::Span<std::optional<PageEntry>> entries);
  // Sets the `entry` and `status` of each page, and pins the pages for reading. It copies a patched
  // page at once.
  PinnedPages PinPages(Ino ino, absl::Span<PageRead> pages);
  // As PageMap::List, so a patched page is listed with the entry of its base.
  absl::StatusOr<std::vector<MappedPage>> ListPages(PageId& next, PageId end);
  // Moves `next` on as ListPages does, and sums the charges of those pages as Find gives them.
  absl::StatusOr<uint64_t> SumCharges(PageId& next, PageId end);

  // Users' changes.

  // Logs records without pages, all in the same bundle. They add up to `table_bytes` to the map.
  AppendResult Append(absl::string_view records, uint64_t table_bytes);
  // The same for records that leave the map no larger. They may wait for a checkpoint, but never
  // for the map to grow.
  AppendResult AppendWithoutGrowth(absl::string_view records, uint64_t table_bytes);
  // Seals one bundle of as many pages as fit the current segment, and removes them from `batch`.
  // The entry of each logged record then has the page's true charge.
  AppendResult AppendPages(PageBatch& batch);

  // Patches; see PatchTable.

  // As Sealer::AppendPatches. Adds the charge of each logged page, as Find gives it, to `charges`.
  AppendResult AppendPatches(absl::Span<const PagePatch>& patches, Codec codec,
                             std::vector<uint32_t>& charges);
  // Places a bundle's worth of the pages that were patched longest ago. Sets `placed_bytes` to the
  // memory that this frees, which is 0 if no page can be placed.
  AppendResult PlaceOldest(size_t& placed_bytes);
  // The memory that the patched pages take.
  uint64_t patched_bytes() const;
  // The most that they may take now. A checkpoint may have to save them, so the map needs room for
  // them, and on a volume that is nearly full it gets less.
  uint64_t MaxPatchedBytes() const;
  // How many segments patches and their placing may still fill before a checkpoint falls due
  // anyway. 0 if there has been no patch since the last one.
  size_t SegmentsForPatches() const;
  bool IsPatched(PageId page) const;

  // Durability.

  // Makes all changes so far durable.
  absl::Status Sync();
  // As Sync, for a user who will rely on it: it also attests the changes (see Sealer::Attest).
  absl::Status SyncAndAttest();
  // Whether SyncAndAttest has anything to do.
  bool NeedsSync() const;
  // As Sync, followed by a durable voucher, which lets emptied segments be reused. Returns false if
  // that takes a checkpoint instead (see Sealer::SealVoucher). Calls must not overlap.
  absl::StatusOr<bool> SyncAndVouch(size_t max_bytes);

  // Checkpoints. One thread at a time freezes, commits the batch to the database, and thaws.

  CheckpointNeed checkpoint_need() const;
  // How soon one falls due if nothing more changes; nothing for never.
  std::optional<Clock::duration> TimeToCheckpoint() const;
  bool HasChangedSinceFreeze() const;
  // Puts all changes since the last freeze into `batch`, and makes the log durable up to them. The
  // returned record lacks only `number` and `closed`. Users go on changing the state meanwhile.
  // `live_bytes` is set to the figure that Database::Commit takes.
  absl::StatusOr<Checkpoint> FreezeForCheckpoint(Database::Batch& batch, uint64_t& live_bytes);
  // Call it once `checkpoint` is durable and the superblocks name it.
  void ThawAfterCheckpoint(const Checkpoint& checkpoint);

  // Cleaning.

  CleaningChoice ChooseVictim(const CleaningGoal& goal) const;
  SegmentCounts CountSegments() const;
  uint32_t LiveBytes(SegmentId segment) const;
  // Those of `copies` that the map still points to, with their current entries.
  absl::StatusOr<std::vector<Record>> SelectLive(absl::Span<const Record> copies);
  // As AppendPages, for the cleaner's copies of pages. Each entry has the address of the original.
  // A copy whose original has died since it was read is logged as a gap, which changes nothing.
  // Returns false, with nothing done, if the map needs a checkpoint first.
  absl::StatusOr<bool> MovePages(int stream, PageBatch& batch);
  // As in SegmentTable.
  void SetAside(SegmentId segment);
  void RetrySetAside();

  // Withdrawing segments. The caller may do as it likes with their bytes until it returns them.

  // The emptied segments that are safe to overwrite.
  std::vector<SegmentId> WithdrawReusable();
  // Free segments, but never those that users need in order to go on.
  std::vector<SegmentId> WithdrawUndiscarded(size_t max_count, SegmentId first = {});
  std::vector<SegmentId> WithdrawLeastWorn(size_t max_count);
  // Makes withdrawn segments free.
  void ReturnSegments(absl::Span<const SegmentId> segments, bool discarded);

  // The map's space, in format 2; see MapSizer.

  // What keys of `table_bytes` would add to State::used_bytes.
  uint64_t ChargeForKeys(uint64_t table_bytes) const;
  // Nothing unless users can spare two free segments.
  std::optional<SegmentPair> TakePairForMap();
  // As MapBudget::Shrink. No later change relies on more than the returned capacity.
  std::optional<uint64_t> LowerMapCapacity(bool at_once);
  // The durable root gives the map `bytes` of capacity, and no longer names the `released` pairs.
  void NoteMapCapacity(uint64_t bytes, absl::Span<const SegmentPair> released);

  // Backups; see BackupSource.

  struct KeptLog {
    LogPosition position;
    std::vector<SegmentId> segments;
  };
  // Seals all changes so far, and keeps their segments from being reused. EBUSY unless the last
  // backup has ended.
  absl::StatusOr<KeptLog> KeepForBackup();
  void ReleaseFromBackup(SegmentId segment);
  // Releases every segment. Returns false if no backup was keeping any.
  bool CancelBackup();
  // False once the backup is canceled.
  bool IsKeptForBackup() const;
  void EndBackup();

  // Reports.

  // Raised after each change that may give the cleaner, a checkpoint or a sync something to do.
  ChangeSignal& changes() { return changes_; }
  // The bytes that users have added to the log since the volume was opened.
  uint64_t user_bytes() const;
  void AddTo(FtlStats& stats) const;
  // Runs `audit` on the state while all else waits. Only for the checker: a change that it makes
  // bypasses the log, and becomes durable when the volume is closed.
  void Audit(absl::FunctionRef<void(State&)> audit);

 private:
  enum class ChangeKind : uint8_t {
    kNew,
    kWithoutGrowth,
    kPlacing,  // Need not wait for an overdue checkpoint, which would place the same pages first.
  };

  absl::StatusOr<std::optional<PageEntry>> Find(PageId page, MutexLock& lock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // `entry` is what the map has for `page`. Returns the one that describes it to its writer.
  PageEntry AsWritten(PageId page, const PageEntry& entry) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Runs `change` if the log has room for it and the map for `added`, and notes its charges.
  AppendResult RunIfAdmitted(ChangeKind kind, const MapLoad& added,
                             absl::FunctionRef<absl::Status()> change)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // As many of the first `pages` as one bundle may add to the map, and their table bytes.
  struct PagesForMap {
    size_t count = 0;
    uint64_t bytes = 0;
  };
  PagesForMap FitToMap(absl::Span<const Record> pages, bool moved) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // As Sealer::AppendPages, for no more than the first `max_count` pages.
  absl::Status SealPages(int stream, PageBatch& batch, size_t max_count)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // The free space that the map may have on top of its share, without starving the cleaner.
  uint64_t SpareSpace() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // What PlaceOldest does once it is admitted.
  absl::Status Place(absl::Span<const PageId> pages) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  CheckpointNeed CheckpointNeedLocked() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // How many of `wanted` free segments users can do without.
  size_t Dispensable(size_t wanted) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Geometry geometry_;
  const uint64_t checkpoint_bytes_;
  const uint64_t spare_limit_;  // SpareSpace is what State::used_bytes leaves of this.
  const int last_stream_;       // The last that the cleaner moves pages to.
  const TimeSource& now_;
  const FtlMemory& memory_;
  LogWriter& writer_;
  BufferPool& buffers_;
  KeyStore& keys_;
  ChangeSignal changes_;

  mutable Mutex mutex_;
  const std::unique_ptr<State> state_ ABSL_PT_GUARDED_BY(mutex_);
  std::optional<MapBudget> budget_ ABSL_GUARDED_BY(mutex_);
  Sealer sealer_ ABSL_GUARDED_BY(mutex_);
  enum class Backup : uint8_t { kNone, kUnderWay, kCanceled };
  Backup backup_ ABSL_GUARDED_BY(mutex_) = Backup::kNone;
  uint64_t placed_pages_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t logged_bytes_at_freeze_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace alphafs
