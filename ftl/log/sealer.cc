#include "ftl/log/sealer.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include "ftl/base/bytes.h"
#include "ftl/base/check.h"
#include "ftl/base/random.h"
#include "ftl/base/status.h"
#include "ftl/format/parity.h"

namespace alphafs {
namespace {

constexpr size_t kMaxOpenRecordBytes = 256 * kKiB;
// A voucher can take one segment, and the cleaner needs the other.
constexpr size_t kFreeSegmentsForVoucher = 2;

// At most half of what a volume of this size may keep in patched pages.
int PatchWindowLog(const Geometry& geometry, const FtlMemory& memory) {
  const uint64_t bytes = std::min(PatchedBytesLimit(geometry) / 2, memory.patch_window_bytes);
  return std::min<int>(std::bit_width(bytes) - 1, kMaxPatchWindowLog);
}

}  // namespace

Sealer::Sealer(const LogContext& context, State& state)
    : context_(context),
      state_(state),
      segments_(state.segments()),
      epoch_(SecureRandom()),
      last_change_(sequence()),
      attested_(sequence()),
      backlog_(geometry()),
      compressor_(PatchWindowLog(geometry(), context.memory)) {}

uint64_t Sealer::Room(int stream) const {
  return geometry().Room(segments_.position().heads[stream]);
}

size_t Sealer::HeadBytes(size_t record_bytes) const {
  return RoundUp(kBundleHeaderSize + record_bytes + parity_.size(), kBlockSize);
}

// The records are decoded from the very bytes that are logged, as recovery would decode them.
absl::Status Sealer::Apply(absl::string_view records, Address payload) {
  const absl::StatusOr<std::vector<Record>> decoded = DecodeRecords(records, payload);
  ALPHAFS_CHECK(decoded.ok());
  return context_.health.Watch(state_.Apply(*decoded));
}

absl::Status Sealer::Append(absl::string_view records) {
  return AddToOpenBundle(records, [&] { return Apply(records, {}); });
}

absl::Status Sealer::AppendPatches(absl::Span<const PagePatch>& patches, Codec codec) {
  RETURN_IF_ERROR(context_.health.failure());
  // One more patch than this still fits both a record and a segment.
  const size_t enough = std::min<size_t>(kMaxPatchRecordBytes / 2, geometry().segment_size / 4);
  std::string encoded;
  Encoder out(encoded);
  size_t count = 0;
  while (count < patches.size() && encoded.size() < enough) {
    patches[count++].EncodeTo(out, geometry().page_size);
  }
  const absl::Span<const PagePatch> taken = patches.first(count);
  patches.remove_prefix(count);

  std::string record;
  Record compressed = compressor_.Compress(encoded);
  compressed.codec = codec;
  compressed.EncodeTo(record);
  if (compressed.restarts) patch_counts_.stream_start = context_.now();
  patch_counts_.patches += count;
  patch_counts_.compressed_bytes += record.size();
  for (const PagePatch& patch : taken) {
    patch_counts_.stream_blocks += RoundUp(patch.bytes.size(), kBlockSize) / kBlockSize;
  }
  patch_counts_.stream_bytes += encoded.size();
  // Any failure fails the volume, since no later record could be decompressed without this one.
  return context_.health.Watch(AddToOpenBundle(record, [&] {
    open_bundle_has_patches_ = true;
    return state_.ApplyPatches(taken, codec);
  }));
}

void Sealer::RestartPatchStream() {
  ALPHAFS_CHECK(open_records_.empty());
  compressor_.Restart();
  patch_counts_.stream_blocks = patch_counts_.stream_bytes = patch_counts_.bundle_bytes = 0;
}

absl::Status Sealer::AddToOpenBundle(absl::string_view records,
                                     absl::FunctionRef<absl::Status()> apply) {
  RETURN_IF_ERROR(context_.health.failure());
  if (kBundleHeaderSize + records.size() + Parity::kMaxEncodedBytes > geometry().segment_size) {
    return Error(E2BIG, "a transaction is larger than a segment");
  }
  const bool fits = HeadBytes(open_records_.size() + records.size()) <= Room(kUserStream);
  if (!fits) RETURN_IF_ERROR(Seal({.closes_segment = true}));
  RETURN_IF_ERROR(apply());
  open_records_.append(records.data(), records.size());
  const bool full = open_records_.size() >= kMaxOpenRecordBytes;
  if (full) RETURN_IF_ERROR(SealOpenBundle());
  if (full || !fits) context_.writer.StartWriteback();
  return absl::OkStatus();
}

absl::Status Sealer::AppendPages(int stream, PageBatch& batch) {
  ALPHAFS_CHECK(0 <= stream && stream < kStreams);
  // The open records were applied first, so they have to come first in the log.
  if (stream != kUserStream) RETURN_IF_ERROR(SealOpenBundle());
  const uint64_t room = Room(stream);
  std::string encoded;
  Payload payload{batch.payload, batch.offset, batch.offset};
  for (; !batch.records.empty(); batch.records.remove_prefix(1)) {
    const size_t encoded_before = encoded.size();
    batch.records.front().EncodeTo(encoded);
    payload.end += batch.records.front().entry.stored;
    if (HeadBytes(open_records_.size() + encoded.size()) + payload.block_bytes() > room) {
      encoded.resize(encoded_before);
      payload.end = batch.offset;
      break;
    }
    batch.offset = payload.end;
  }
  return Seal({.stream = stream,
               .page_records = encoded,
               .payload = std::move(payload),
               .closes_segment = !batch.records.empty()});
}

absl::Status Sealer::SealOpenBundle() {
  return open_records_.empty() ? context_.health.failure() : Seal({});
}

absl::Status Sealer::Seal(Draft draft) {
  RETURN_IF_ERROR(context_.health.failure());
  // Recovery accepts only bundles of the last checkpoint's epoch.
  ALPHAFS_CHECK(epoch_is_checkpointed_);
  SealedBundle bundle{.address = segments_.position().heads[draft.stream]};
  // The heads come from the map, so two streams that share a segment are an error and no abort.
  if (segments_[geometry().SegmentOf(bundle.address)].use != Segment::Use::kOpen) {
    return context_.health.Watch(
        Error(EUCLEAN, "the map is damaged: the log is about to write to a closed segment",
              "run 'alphafs check --repair' after unmounting"));
  }

  open_records_.append(draft.page_records.data(), draft.page_records.size());
  BundleHeader header{.epoch = epoch_, .synced = context_.writer.synced()};
  header.stream = draft.stream;
  LayOut(std::move(draft.payload), bundle, header);
  ALPHAFS_CHECK(header.bytes <= Room(draft.stream));
  ASSIGN_OR_RETURN(header.position, PositionAfter(draft, header.bytes));
  bundle.sequence = header.position.sequence;
  EncodeBundle(context_.superblock, bundle.address, header, open_records_,
               bundle.head_buffer.data());

  // The bundle is queued even if this fails, since part of the map may already point into it.
  absl::Status applied = Apply(draft.page_records, bundle.address + header.payload_offset);
  const bool closed_segment = header.position.spare != segments_.position().spare;
  segments_.Advance(header);
  if (draft.stream == kUserStream) bundle.zeros_after = ZerosAfter(bundle);

  if (draft.for_voucher) {
    voucher_bytes_ += header.bytes;
  } else {
    (draft.stream == kUserStream ? user_bytes_ : cleaner_bytes_) += header.bytes;
  }
  if (std::exchange(open_bundle_has_patches_, false))
    patch_counts_.bundle_bytes += bundle.head.size();
  if (!open_records_.empty()) last_change_ = bundle.sequence;
  // A bundle that changes nothing, and attests all changes, need not be attested in turn.
  attested_ = std::max(attested_, header.synced >= last_change_ ? bundle.sequence : header.synced);
  const absl::string_view head = bundle.head.substr(0, kBundleHeaderSize + open_records_.size());
  backlog_.Add(bundle.sequence, bundle.address, closed_segment, head);
  parity_ = Parity(head).Encode();
  open_records_.clear();
  context_.writer.Enqueue(std::move(bundle));
  return applied;
}

void Sealer::LayOut(Payload payload, SealedBundle& bundle, BundleHeader& header) const {
  const size_t records_end = kBundleHeaderSize + open_records_.size();
  const size_t parity_end = records_end + parity_.size();
  const size_t payload_bytes = payload.end - payload.begin;
  bundle.head_buffer = Buffer(parity_end);
  char* const head = bundle.head_buffer.data();
  bundle.head = {head, HeadBytes(open_records_.size())};
  CopyBytes(parity_, head + records_end);
  std::memset(head + parity_end, 0, bundle.head.size() - parity_end);

  if (parity_end + payload_bytes <= bundle.head.size()) {
    // Few bytes are copied into the rest of the head's last block.
    header.payload_offset = parity_end;
    if (payload_bytes > 0) {
      std::memcpy(head + parity_end, payload.buffer->data() + payload.begin, payload_bytes);
    }
  } else {
    // More are written straight from their buffer, in whole blocks.
    header.payload_offset = bundle.head.size() + payload.begin - payload.blocks_begin();
    bundle.payload = payload.buffer->view().substr(payload.blocks_begin(), payload.block_bytes());
    bundle.payload_buffer = std::move(payload.buffer);
  }
  header.bytes = bundle.bytes();
}

absl::StatusOr<LogPosition> Sealer::PositionAfter(const Draft& draft, size_t bytes) {
  LogPosition position = segments_.position();
  Address& head = position.heads[draft.stream];
  ++position.sequence;
  // So a stream always has room for a bundle without records, whatever parity that has to carry.
  static_assert(kBundleHeaderSize + Parity::kMaxEncodedBytes <= kMinPageSize + kBlockSize);
  const bool another_page_fits = Room(draft.stream) - bytes >= geometry().page_size + kBlockSize;
  if (!draft.closes_segment && another_page_fits) {
    head = head + bytes;
    return position;
  }
  // Small syncs keep to the blocks that the host has stored before; see ZeroPadding.
  const bool small_syncs = patch_counts_.stream_bytes > 0 || padding_.in_run_of_small_syncs();
  const bool keep_to_written =
      small_syncs && !context_.discard && context_.device.first_write_is_costly();
  const std::optional<SegmentId> spare =
      keep_to_written ? segments_.OpenWrittenBefore() : segments_.OpenLeastWorn();
  if (!spare) return context_.health.Watch(Error(ENOSPC, "the log has no free segment left"));
  head = geometry().Start(std::exchange(position.spare, *spare));
  return position;
}

size_t Sealer::ZerosAfter(const SealedBundle& bundle) {
  const bool new_to_host =
      context_.discard || segments_[geometry().SegmentOf(bundle.address)].writes == 1;
  if (!context_.device.first_write_is_costly() || !new_to_host) return 0;
  return padding_.BytesAfter({Offset(bundle.address), bundle.bytes()},
                             geometry().Room(bundle.address));
}

absl::StatusOr<Sealer::SyncPoint> Sealer::BeginSync() {
  RETURN_IF_ERROR(SealOpenBundle());
  const uint64_t bytes = user_bytes_ - std::exchange(user_bytes_at_sync_, user_bytes_);
  padding_.NoteSync(bytes);
  return SyncPoint{.sequence = last_change_, .small = bytes <= kSmallSyncBytes};
}

absl::StatusOr<bool> Sealer::Attest(const SyncPoint& point) {
  // If there have been changes since, the bundle that follows them will do the attesting.
  const bool changed_since = point.sequence != last_change_ || !open_records_.empty();
  if (changed_since || !IsWorthAttesting(point.small) ||
      segments_.free_count() < kFreeSegmentsForUsers) {
    return false;
  }
  RETURN_IF_ERROR(Seal({}));
  user_bytes_at_sync_ = user_bytes_;
  return true;
}

// A single small bundle is left for the next one to attest, or every fsync would cost two writes.
bool Sealer::IsWorthAttesting(bool small) const {
  return last_change_ > attested_ + (small ? 1 : 0);
}

bool Sealer::NeedsSync() const {
  return !open_records_.empty() || last_change_ > context_.writer.synced() ||
         IsWorthAttesting(user_bytes_ - user_bytes_at_sync_ <= kSmallSyncBytes);
}

absl::StatusOr<Sealer::Voucher> Sealer::SealVoucher(uint64_t covered, size_t max_bytes) {
  ALPHAFS_CHECK(covered <= context_.writer.synced());
  RETURN_IF_ERROR(SealOpenBundle());
  const auto has_room = [&] { return segments_.free_count() >= kFreeSegmentsForVoucher; };
  const std::optional<std::string> copies = backlog_.CopyThrough(covered);
  if (!copies || copies->size() > max_bytes || !has_room()) return Voucher::kNotPossible;
  if (copies->empty()) return Voucher::kNotNeeded;  // A checkpoint has covered them meanwhile.

  // An empty bundle attests the same bundles, and the voucher keeps its distance from it. Otherwise
  // damage to both a page and the voucher would make recovery drop the page's bundle as torn.
  RETURN_IF_ERROR(Seal({.for_voucher = true}));
  const uint64_t bytes = HeadBytes(0) + RoundUp(copies->size(), kBlockSize);
  const std::optional<int> stream = backlog_.StreamForVoucher(segments_.position(), bytes);
  if (!stream || !has_room()) return Voucher::kNotPossible;
  if (bytes > Room(*stream)) {
    RETURN_IF_ERROR(Seal({.stream = *stream, .closes_segment = true, .for_voucher = true}));
  }

  Payload payload{context_.buffers.Get(copies->size()), 0, copies->size()};
  char* const end = CopyBytes(*copies, payload.buffer->data());
  std::memset(end, 0, payload.block_bytes() - copies->size());
  RETURN_IF_ERROR(Seal({.stream = *stream, .payload = std::move(payload), .for_voucher = true}));
  return Voucher::kSealed;
}

void Sealer::NoteVoucher(uint64_t sequence) {
  segments_.NoteVoucher(sequence);
  backlog_.CoverThrough(sequence);
}

void Sealer::NoteCheckpoint(uint64_t sequence) {
  epoch_is_checkpointed_ = true;
  segments_.NoteCheckpoint(sequence);
  backlog_.CoverThrough(sequence);
  attested_ = std::max(attested_, sequence);
}

}  // namespace alphafs
