// The *translation layer* (FTL): files of pages and an ordered key-value store, both kept in one
// log. This is the only class of ftl/ that the cache and the filesystem use.
//
//   Write   compresses and checksums the pages. The Journal applies them to the page map and seals
//           them into a bundle, which waits in the LogWriter's queue.
//   TryPatch  logs only what has changed in the pages, as one more record that waits. The Journal
//           keeps their contents in memory, and places them in a full bundle later.
//   Sync    has the Journal seal the records that wait, and the LogWriter write and flush.
//   Read    has the PageReader pin the pages through the Journal, and fetch them from the writer's
//           queue or from the device.
//
// A change is visible as soon as its call returns, and durable after the next Sync. A crash keeps a
// prefix of the changes. After a failed write every change and every Sync fails, while reads go on.
//
// Thread-safe, but the caller must not let two changes to the same file overlap.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"
#include "ftl/format/patch.h"
#include "ftl/format/records.h"
#include "ftl/format/superblock.h"
#include "ftl/log/page_read.h"
#include "ftl/map/key_value.h"
#include "ftl/options.h"
#include "ftl/state/space_account.h"

namespace alphafs {

struct AppendResult;
class ChangeSignal;
struct FtlParts;

struct PageWrite {
  PageId page;
  absl::string_view bytes;         // Not empty. The rest of the page is zeros.
  SliceMask changed = kAllSlices;  // Where it may differ from the page's last version.
  uint32_t charge = 0;             // Set when it is logged; see PageEntry::Charge.
};

class Ftl {
 public:
  // Makes an empty volume of the whole device. For format 1 there must be no map yet.
  static absl::Status Format(const Storage& storage, const FormatOptions& options);
  // Extends a closed volume over the whole device. A crash leaves the old size or the new one.
  static absl::Status Grow(const Storage& storage);
  // Replays the log if the volume was not closed.
  static absl::StatusOr<std::unique_ptr<Ftl>> Open(const Storage& storage,
                                                   const OpenOptions& options);

  // Without Close before it, this leaves the volume as a killed process would.
  ~Ftl();
  absl::Status Close();

  const Superblock& superblock() const { return superblock_; }
  const Geometry& geometry() const { return superblock_.geometry; }
  // EROFS if the volume was opened read-only or has failed.
  absl::Status CheckWritable() const;

  // Keys. Those that start with a capital letter are the layer's own.

  absl::StatusOr<std::optional<std::string>> Get(absl::string_view key);
  // Up to `limit` pairs, in order, from `first` up to and without `end`.
  absl::StatusOr<std::vector<KeyValue>> Scan(absl::string_view first, absl::string_view end,
                                             size_t limit);
  // Charges for the keys, whatever is free. A caller that adds to them asks CheckRoomFor first.
  absl::Status Commit(const Transaction& transaction);
  // ENOSPC if the volume cannot be charged for what `transaction` adds.
  absl::Status CheckRoomFor(const Transaction& transaction, Claim claim);

  // Pages. A file that was never mentioned is empty, and truncating a file to 0 leaves no trace.

  absl::StatusOr<FileRecord> Stat(Ino ino);
  // The entries of the pages from `first` on, one for each element of `entries`.
  absl::Status Find(PageId first, absl::Span<std::optional<PageEntry>> entries);
  // Calls `visit` for the mapped pages of `range`, in order, until it returns false. A patched
  // page comes with the entry of its base.
  absl::Status ForEachPage(PageRange range,
                           absl::FunctionRef<bool(PageIndex, const PageEntry&)> visit);
  // `pages` ascend. Neighbours in the log are fetched with one request.
  void Read(Ino ino, absl::Span<PageRead> pages);
  // Logs the pages and releases `reservation`. They make one bundle, or more if a segment ends. It
  // is only queued for the device, so the caller follows up with Sync, which writes it in the
  // caller's thread, or with StartWriteback.
  absl::Status Write(absl::Span<PageWrite> pages, uint64_t reservation);
  // As Write, but logs only the changed slices, for pages that have to become durable soon. Returns
  // false, with nothing done, if they are better written whole. Calls must not overlap.
  absl::StatusOr<bool> TryPatch(absl::Span<PageWrite> pages, uint64_t reservation);
  // A sync of more pages than this should write them whole. 0 while patching is off.
  uint64_t max_patchable_pages() const;
  // The memory that the patched pages take.
  uint64_t patched_bytes() const;
  // Logs the patched pages whole, which frees their memory and any space that compression saves.
  // If that is not done before Close, releases without patches cannot open the volume.
  absl::Status PlacePatchedPages();
  // Has the background thread write the queued bundles, and does not wait for it.
  void StartWriteback();
  // Unless the file grows, this also drops what was preallocated beyond the new size.
  absl::Status Truncate(Ino ino, uint64_t size);
  absl::Status Punch(PageRange range);
  // ENOSPC, with nothing changed, unless all of the range fits.
  absl::Status Preallocate(PageRange range);
  // As Preallocate, and the pages then read as zeros.
  absl::Status Zero(PageRange range);

  // Space; see SpaceAccount. A caller that accepts data reserves space for it at once.

  bool Reserve(uint64_t bytes, Claim claim = Claim::kNewData) {
    return space_.Reserve(bytes, claim);
  }
  void Release(uint64_t bytes) { space_.Settle(bytes, 0); }
  uint64_t used_bytes() const { return space_.used_bytes(); }
  uint64_t Limit(Claim claim) const { return space_.Limit(claim); }
  // A page's place in the map is charged only when the page is logged. So that this cannot overfill
  // the volume, a caller logs its pages before it accepts more than this many.
  uint64_t max_dirty_pages() const;
  // Delays a writer of `bytes` while the cleaner is falling behind. It may sleep, so the caller
  // should hold no lock that other files need.
  void DelayWriter(uint64_t bytes);

  // Durability and upkeep.

  absl::Status Sync();
  // Whether there are changes that Sync has yet to make durable.
  bool NeedsSync() const;
  // Raised after each change.
  ChangeSignal& changes();
  // Makes all changes durable and brings the map up to date, so that there is nothing to replay.
  absl::Status Checkpoint();
  // Cleans every segment that is worth it.
  absl::Status Clean();
  // Discards the free segments that lie wholly in `range` of the device, unless they have been
  // discarded already or make a run shorter than `min_bytes`. Returns their bytes. Moves no page.
  absl::StatusOr<uint64_t> Trim(Extent range, uint64_t min_bytes);

  // Makes all changes durable, and returns a view of the volume as it is now; see BackupSource.
  absl::StatusOr<std::unique_ptr<Device>> BeginBackup();

  Codec codec() const { return codec_; }
  void SetCodec(Codec codec) { codec_ = codec; }
  void SetPatching(bool on) { patching_ = on; }
  void SetDiscard(bool discard);
  FtlStats Stats() const;

  // Lends `use` free parts of the device, up to about `bytes`, to overwrite as it likes.
  absl::Status BorrowFreeSpace(
      uint64_t bytes, absl::FunctionRef<absl::Status(Device&, absl::Span<const Extent>)> use);

 private:
  // Only the checker, the upgrade and tests look inside, through ftl/parts.h.
  friend FtlParts& PartsOf(Ftl& ftl);

  explicit Ftl(std::unique_ptr<FtlParts> parts);
  void StartWorkers();

  // Calls `append` until the journal admits the change, and adds its charges to `charged`. If the
  // log has no room, the calling thread makes some itself rather than wait for another.
  absl::Status AppendWhenAdmitted(absl::FunctionRef<AppendResult()> append, int64_t& charged);
  // Does what a change that the journal has not admitted waits for.
  absl::Status MakeRoom();
  absl::Status AppendRecords(absl::string_view records, uint64_t table_bytes, int64_t& charged);
  // For records that need no reservation. `adds_nothing` is asked only if the map cannot grow.
  absl::Status AppendAndSettle(absl::string_view records, uint64_t table_bytes,
                               absl::FunctionRef<bool()> adds_nothing);
  bool CanChargeForKeys(uint64_t table_bytes, Claim claim) const;
  // Shrinks the map to its share, which leaves no room for patched pages.
  absl::Status GiveBackMapSurplus();
  // Places the oldest patched pages until the rest take no more memory than `keep_bytes`.
  absl::Status PlaceAllBut(uint64_t keep_bytes);
  void CountUserPages(size_t pages, uint64_t user_bytes, uint64_t stored_bytes);
  // For a truncation or a punch.
  absl::Status AppendRemoval(const Record& record);
  absl::Status Preallocate(PageRange range, RecordType type);
  // Reserves what preallocating `range` adds to the charges, and returns that; ENOSPC if it cannot.
  absl::StatusOr<uint64_t> ReserveRange(PageRange range);
  // Where to cut `range` so that no one record drops too much of the map, from the last to the
  // first.
  absl::StatusOr<std::vector<PageIndex>> StepsToDrop(PageRange range);

  const std::unique_ptr<FtlParts> parts_;
  const Superblock& superblock_;
  SpaceAccount& space_;
  const uint64_t max_map_charge_per_page_;
  std::atomic<bool> patching_ = false;
  std::atomic<Codec> codec_ = Codec::kNone;

  mutable Mutex stats_mutex_;
  FtlStats stats_ ABSL_GUARDED_BY(stats_mutex_);  // The figures that no part keeps.
};

}  // namespace alphafs
