// The translation layer: files of pages and an ordered key-value store, both kept in one log.
//
// A change is visible as soon as its call returns and durable after the next Sync; a crash keeps a
// prefix of the changes. After a failed write every change and Sync fails, while reads go on.
// Thread-safe, but the caller keeps the changes to any one file from overlapping.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/base/page_id.h"
#include "ftl/format/records.h"
#include "ftl/format/superblock.h"
#include "ftl/map/key_value.h"
#include "ftl/options.h"

namespace alphafs {

class Checkpointer;
class Cleaner;
class Journal;
class Worker;

struct PageWrite {
  PageId page;
  absl::string_view bytes;  // Not empty. The rest of the page is zeros.
  uint32_t charge = 0;      // Set by Write: what the page now counts for.
};

struct PageRead {
  PageIndex index = 0;
  char* data = nullptr;  // Room for a page, all of which Read fills.
  // Set by Read.
  std::optional<PageEntry> entry;
  absl::Status status;
};

class Ftl {
 public:
  // Makes an empty volume of the whole device. There must be no map at `storage.map_path` yet.
  static absl::Status Format(const Storage& storage, const FormatOptions& options);
  // Extends a closed volume over the whole device. A crash leaves the old size or the new one.
  static absl::Status Grow(const Storage& storage);
  // Replays the log if the volume was not closed.
  static absl::StatusOr<std::unique_ptr<Ftl>> Open(const Storage& storage,
                                                   const OpenOptions& options);

  // Without Close before it, this leaves the volume as a killed process would.
  ~Ftl();
  absl::Status Close();

  const Superblock& superblock() const;
  const Geometry& geometry() const { return superblock().geometry; }
  // EROFS if the volume was opened read-only or has failed.
  absl::Status CheckWritable() const;

  // Keys. Those that start with a capital letter are the layer's own.
  absl::StatusOr<std::optional<std::string>> Get(absl::string_view key);
  // Up to `limit` pairs, in order, from `first` up to and without `end`.
  absl::StatusOr<std::vector<KeyValue>> Scan(absl::string_view first, absl::string_view end,
                                             size_t limit);
  absl::Status Commit(const Transaction& transaction);

  // Pages. A file that was never mentioned is empty, and truncating it to 0 leaves no trace.
  absl::StatusOr<FileRecord> Stat(Ino ino);
  // The entries of the pages from `first` on, one for each element of `entries`.
  absl::Status Find(PageId first, absl::Span<std::optional<PageEntry>> entries);
  // Calls `visit` for the mapped pages of `range`, in order, until it returns false.
  absl::Status ForEachPage(PageRange range,
                           const std::function<bool(PageIndex, const PageEntry&)>& visit);
  // `pages` ascend. Neighbours in the log are fetched with one request.
  void Read(Ino ino, absl::Span<PageRead> pages);
  // Logs one bundle and releases `reservation`. The bundle is only queued for the device, so the
  // caller follows up with Sync, which writes it in the caller's thread, or with StartWriteback.
  absl::Status Write(absl::Span<PageWrite> pages, uint64_t reservation);
  // Has the background thread write the queued bundles, and does not wait for it.
  void StartWriteback();
  // Unless the file grows, this also drops what was preallocated beyond the new size.
  absl::Status Truncate(Ino ino, uint64_t size);
  absl::Status Punch(PageRange range);
  // ENOSPC, with nothing changed, unless all of the range fits.
  absl::Status Preallocate(PageRange range);
  // As Preallocate, and the pages then read as zeros.
  absl::Status Zero(PageRange range);

  // Space. Whoever accepts data reserves what it will add, so that writing it cannot run out.
  bool Reserve(uint64_t bytes, Claim claim = Claim::kNewData);
  // How far `claim` may raise used_bytes().
  uint64_t Limit(Claim claim) const;
  void Release(uint64_t bytes) { used_bytes_ -= bytes; }
  uint64_t used_bytes() const { return used_bytes_; }
  // Delays a writer of `bytes` by its share of the cleaner's backlog. Call it with no lock held.
  void Pace(uint64_t bytes);

  absl::Status Sync();
  // Whether there are changes that Sync has yet to make durable.
  bool NeedsSync() const;
  // Sync, and brings the map up to date so that there is nothing to replay.
  absl::Status Checkpoint();
  // Cleans every segment that is worth it.
  absl::Status Clean();

  Codec codec() const { return codec_; }
  void SetCodec(Codec codec);
  void SetDiscard(bool discard);
  FtlStats Stats() const;

  // Lends `use` free parts of the device, up to about `bytes`, to overwrite as it likes.
  absl::Status BorrowFreeSpace(
      uint64_t bytes, const std::function<absl::Status(Device&, absl::Span<const Extent>)>& use);

  // The layer's state, for its checker.
  Journal& journal() { return *journal_; }

 private:
  explicit Ftl(std::unique_ptr<Journal> journal);
  void StartWorkers();

  // Runs `change` under the journal's lock once the log has room for it, and adds what it does to
  // the space accounts to `charged`. Rather than wait for another thread, it makes the room itself.
  absl::Status Change(const std::function<absl::Status()>& change, int64_t& charged);
  absl::Status Append(absl::string_view records, int64_t& charged);
  absl::Status Append(const Record& record);
  absl::Status Preallocate(PageRange range, RecordType type);
  // Where to cut `range` so that no one record drops too much of the map, from the last to the
  // first.
  absl::StatusOr<std::vector<PageIndex>> StepsToDrop(PageRange range);

  const std::unique_ptr<Journal> journal_;
  const std::unique_ptr<Checkpointer> checkpointer_;
  const std::unique_ptr<Cleaner> cleaner_;
  const uint64_t capacity_;
  const uint64_t reserve_;
  std::atomic<uint64_t> used_bytes_ = 0;  // What pages count for, and what is reserved.
  std::atomic<Codec> codec_ = Codec::kNone;
  std::unique_ptr<Worker> checkpoint_worker_;
  std::unique_ptr<Worker> cleaning_worker_;
};

}  // namespace alphafs
