// Applies records to the state and packs them into bundles. To *seal* a bundle is to fix its bytes,
// its sequence number and its address, and to queue it for the LogWriter.
//
// Records without pages collect in the *open bundle*, which the next pages or the next sync seal.
// The Journal owns the Sealer and calls it under its lock. Not thread-safe, and it never writes to
// the device.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "ftl/log/context.h"
#include "ftl/log/header_backlog.h"
#include "ftl/log/page_batch.h"
#include "ftl/log/zero_padding.h"
#include "ftl/state/state.h"

namespace alphafs {

// Users' changes wait unless this many segments are free. One change can take three, which leaves
// the cleaner the one that it needs, and one to spare.
inline constexpr size_t kFreeSegmentsForUsers = 5;

struct PatchCounts {
  // Since the volume was opened.
  uint64_t patches = 0;
  uint64_t compressed_bytes = 0;
  // Since the stream was last restarted.
  Clock::time_point stream_start;  // The time of the first patch, if there is one.
  uint64_t stream_blocks = 0;      // Of the whole pages, which is what replaying a patch may cost.
  uint64_t stream_bytes = 0;       // Before compression.
  uint64_t bundle_bytes = 0;       // Of the bundles that hold the stream.
};

class Sealer {
 public:
  // What a sync has to make durable.
  struct SyncPoint {
    uint64_t sequence = 0;
    bool small = false;  // See kSmallSyncBytes.
  };

  Sealer(const LogContext& context, State& state);

  uint64_t epoch() const { return epoch_; }
  // The sequence number of the last sealed bundle.
  uint64_t sequence() const { return segments_.position().sequence; }
  bool has_open_records() const { return !open_records_.empty(); }
  // The bytes of the bundles sealed since the volume was opened: all of them, and by their origin.
  uint64_t logged_bytes() const { return user_bytes_ + cleaner_bytes_ + voucher_bytes_; }
  uint64_t user_bytes() const { return user_bytes_; }
  uint64_t cleaner_bytes() const { return cleaner_bytes_; }
  const PatchCounts& patch_counts() const { return patch_counts_; }

  // Adds records without pages, all to the same bundle.
  absl::Status Append(absl::string_view records);
  // Seals one bundle of as many pages as fit the stream's segment, and removes them from `batch`.
  absl::Status AppendPages(int stream, PageBatch& batch);
  // Adds one record with as many of `patches` as it can hold, and removes them from the span.
  absl::Status AppendPatches(absl::Span<const PagePatch>& patches, Codec codec);
  // For a checkpoint: the next record of patches will depend on no earlier one.
  void RestartPatchStream();
  // Seals the open bundle if it holds anything.
  absl::Status SealOpenBundle();

  // Each bundle *attests* the bundles that were durable when it was sealed, so that recovery can
  // tell later damage to them from a write that a power cut tore. A user's sync calls BeginSync,
  // makes the point durable and calls Attest. Attest returns whether it sealed an empty bundle for
  // that purpose, which the caller then writes.
  absl::StatusOr<SyncPoint> BeginSync();
  absl::StatusOr<bool> Attest(const SyncPoint& point);
  // Whether a sync would have anything to do.
  bool NeedsSync() const;

  // A *voucher* is a bundle that holds copies of earlier bundles' headers. This seals one for the
  // durable bundles up to `covered`, unless the copies exceed `max_bytes` or find no safe place.
  enum class Voucher : uint8_t { kSealed, kNotNeeded, kNotPossible };
  absl::StatusOr<Voucher> SealVoucher(uint64_t covered, size_t max_bytes);

  // A voucher, or a checkpoint, that covers the bundles up to `sequence` has become durable.
  void NoteVoucher(uint64_t sequence);
  void NoteCheckpoint(uint64_t sequence);

 private:
  // The bytes from `begin` to `end` of a buffer.
  struct Payload {
    std::shared_ptr<Buffer> buffer;
    size_t begin = 0;
    size_t end = 0;

    // The whole blocks of the buffer that hold those bytes.
    size_t blocks_begin() const { return RoundDown(begin, kBlockSize); }
    size_t block_bytes() const {
      return begin == end ? 0 : RoundUp(end, kBlockSize) - blocks_begin();
    }
  };

  // The next bundle, apart from the open records, which go in front of `page_records`.
  struct Draft {
    int stream = kUserStream;
    absl::string_view page_records;
    Payload payload;
    bool closes_segment = false;  // Even if there is room left in it.
    bool for_voucher = false;
  };

  const Geometry& geometry() const { return context_.superblock.geometry; }
  // The bytes left in the segment that `stream` is filling.
  uint64_t Room(int stream) const;
  // The whole blocks that the next bundle's header, records and parity take.
  size_t HeadBytes(size_t record_bytes) const;
  absl::Status Apply(absl::string_view records, Address payload);
  // Adds `records` to the open bundle. `apply` makes their change to the state.
  absl::Status AddToOpenBundle(absl::string_view records, absl::FunctionRef<absl::Status()> apply);

  absl::Status Seal(Draft draft);
  // Gives `bundle` its memory, and `header` its sizes.
  void LayOut(Payload payload, SealedBundle& bundle, BundleHeader& header) const;
  // Where the log stands after a bundle of `bytes`. If that closes the segment, the stream moves to
  // the spare segment, and a free one becomes the new spare.
  absl::StatusOr<LogPosition> PositionAfter(const Draft& draft, size_t bytes);
  size_t ZerosAfter(const SealedBundle& bundle);
  bool IsWorthAttesting(bool small) const;

  const LogContext context_;
  State& state_;
  SegmentTable& segments_;
  const uint64_t epoch_;
  bool epoch_is_checkpointed_ = false;

  std::string open_records_;
  std::string parity_;    // Encoded, of the last sealed bundle. Empty before the first.
  uint64_t last_change_;  // The last bundle that had records.
  uint64_t attested_;     // The bundles up to this one need no attesting any more.
  HeaderBacklog backlog_;
  ZeroPadding padding_;
  PatchCompressor compressor_;
  PatchCounts patch_counts_;
  bool open_bundle_has_patches_ = false;

  uint64_t user_bytes_ = 0;
  uint64_t cleaner_bytes_ = 0;
  uint64_t voucher_bytes_ = 0;
  uint64_t user_bytes_at_sync_ = 0;
};

}  // namespace alphafs
