// The one order of events. Under one lock, a record is applied to the state and given its place in
// the log, so that the state is always exactly what replaying the log would give.
//
// Records without pages wait in the open bundle; pages seal it. Thread-safe.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/counting_device.h"
#include "ftl/header_backlog.h"
#include "ftl/health.h"
#include "ftl/log_writer.h"
#include "ftl/state.h"

namespace alphafs {

// Users wait unless this many segments are free. Their last change can take three, which leaves the
// cleaner the one it needs and one over.
inline constexpr size_t kFreeSegmentsForUsers = 5;

// The least distance between a voucher and the headers that it holds copies of.
inline uint64_t VoucherDistance(const Geometry& geometry) { return geometry.segment_size / 8; }

// A volume as recovery leaves it.
struct Recovered {
  Superblock superblock;
  Checkpoint checkpoint;
  std::unique_ptr<CountingDevice> device;
  std::unique_ptr<Health> health;
  std::unique_ptr<Database> database;
  std::unique_ptr<KeyStore> keys;
  std::unique_ptr<State> state;
  FtlStats stats;
};

// Pages on their way into the log. Their stored bytes follow one another in `payload`.
struct PageBatch {
  absl::Span<Record> records;
  std::shared_ptr<Buffer> payload;
  size_t offset = 0;  // Of the first record's bytes.
};

class Journal {
 public:
  Journal(Recovered volume, const OpenOptions& options);

  const Superblock& superblock() const { return volume_.superblock; }
  const Geometry& geometry() const { return volume_.superblock.geometry; }
  const OpenOptions& options() const { return options_; }
  uint64_t epoch() const { return epoch_; }
  uint64_t opening_checkpoint() const { return volume_.checkpoint.number; }

  // These have locks of their own.
  CountingDevice& device() const { return *volume_.device; }
  Health& health() const { return *volume_.health; }
  Database& database() const { return *volume_.database; }
  KeyStore& keys() const { return *volume_.keys; }
  BufferPool& buffers() { return buffers_; }
  LogWriter& writer() { return writer_; }

  Mutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }
  State& state() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return *volume_.state; }
  SegmentTable& segments() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return state().segments(); }
  FtlStats& counters() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return volume_.stats; }
  // The bytes of all bundles sealed since the volume was opened.
  uint64_t logged_bytes() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return logged_bytes_; }
  // The part of them that is not the cleaner's doing.
  uint64_t user_bytes() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return logged_bytes_ - volume_.stats.cleaner_bytes - voucher_bytes_;
  }

  // Lets go of the lock while it reads the database.
  absl::StatusOr<std::optional<PageEntry>> Find(PageId page) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // Adds records without pages, all to the same bundle.
  absl::Status Append(absl::string_view records) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Seals one bundle of as many pages as fit the stream's segment, and takes them off `batch`.
  absl::Status AppendPages(int stream, PageBatch& batch) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Seals the open bundle if it holds anything.
  absl::Status SealRecords() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  absl::Status Sync() ABSL_LOCKS_EXCLUDED(mutex_);
  // Sync, for a user who will rely on it: it also leaves word in the log of what is now durable, so
  // that recovery can tell later damage from a torn tail.
  absl::Status SyncAndAttest() ABSL_LOCKS_EXCLUDED(mutex_);
  // Whether SyncAndAttest has anything to do.
  bool NeedsSync() ABSL_LOCKS_EXCLUDED(mutex_);
  // Sync, followed by a durable voucher: a bundle that attests all before it and holds a copy of
  // their headers. One damaged spot can then no longer keep recovery from replaying them. Returns
  // false, and leaves that to a checkpoint, if the copies exceed `most_bytes` or find no place.
  // Calls must not overlap.
  absl::StatusOr<bool> SyncAndVouch(size_t most_bytes) ABSL_LOCKS_EXCLUDED(mutex_);
  // A durable checkpoint covers the bundles up to `sequence`.
  void NoteCheckpoint(uint64_t sequence) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // Whether free segments are given back to the host.
  std::atomic<bool> discard = false;

 private:
  struct Payload {
    std::shared_ptr<Buffer> buffer;
    size_t begin = 0;
    size_t end = 0;
    size_t blocks_begin() const { return RoundDown(begin, kBlockSize); }
    size_t block_bytes() const {
      return begin == end ? 0 : RoundUp(end, kBlockSize) - blocks_begin();
    }
  };

  uint64_t Room(int stream) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Seals the open records and then `page_records` as the next bundle.
  absl::Status Seal(int stream, absl::string_view page_records, Payload payload, bool close_segment)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::optional<int> StreamForVoucher(size_t copy_bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status SealVoucher(int stream, absl::string_view copies)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool WorthAttesting(bool small) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<LogPosition> PositionAfter(int stream, size_t bytes, bool close_segment)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  size_t ZerosToWriteAfter(Address address, size_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Apply(absl::string_view records, Address payload)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Recovered volume_;
  const OpenOptions options_;
  const uint64_t epoch_;
  BufferPool buffers_;

  Mutex mutex_;
  std::string open_records_ ABSL_GUARDED_BY(mutex_);
  uint64_t logged_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t last_change_ ABSL_GUARDED_BY(mutex_);  // The last bundle that had records.
  uint64_t attested_ ABSL_GUARDED_BY(mutex_);     // The last that the log says is durable.
  HeaderBacklog backlog_ ABSL_GUARDED_BY(mutex_);
  uint64_t voucher_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t user_bytes_at_sync_ ABSL_GUARDED_BY(mutex_) = 0;
  int small_syncs_ ABSL_GUARDED_BY(mutex_) = 0;  // In a row.
  Extent zeroed_ ABSL_GUARDED_BY(mutex_);

  LogWriter writer_;
};

}  // namespace alphafs
