#include "ftl/journal.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/random.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kMostOpenRecordBytes = 256 * kKiB;
constexpr size_t kSmallSyncBytes = 256 * kKiB;
constexpr int kSmallSyncsBeforeZeroing = 8;
constexpr size_t kMostBacklogBytes = 512 * kKiB;
// A voucher can take one, and the cleaner needs the other.
constexpr size_t kFreeSegmentsForVoucher = 2;

size_t HeadBytes(size_t record_bytes) {
  return RoundUp(kBundleHeaderSize + record_bytes, kBlockSize);
}

uint64_t VoucherBytes(size_t copy_bytes) { return HeadBytes(0) + RoundUp(copy_bytes, kBlockSize); }

}  // namespace

Journal::Journal(Recovered volume, const OpenOptions& options)
    : volume_(std::move(volume)),
      options_(options),
      epoch_(SecureRandom()),
      last_change_(volume_.state->segments().position().sequence),
      attested_(last_change_),
      backlog_(std::min<size_t>(kMostBacklogBytes, geometry().segment_size / 2)),
      writer_(*volume_.device, *volume_.health, last_change_, options) {}

absl::StatusOr<std::optional<PageEntry>> Journal::Find(PageId page) {
  PageMap& pages = state().pages();
  if (!pages.IsCached(page)) {
    const uint64_t generation = pages.generation();
    absl::StatusOr<Chunk> chunk;
    {
      MutexUnlock unlock(mutex_);
      chunk = pages.Fetch(page);
    }
    RETURN_IF_ERROR(chunk.status());
    pages.Adopt(page, *std::move(chunk), generation);
  }
  return pages.Get(page);
}

uint64_t Journal::Room(int stream) { return geometry().Room(segments().position().heads[stream]); }

absl::Status Journal::Apply(absl::string_view records, Address payload) {
  const absl::StatusOr<std::vector<Record>> decoded = DecodeRecords(records, payload);
  ALPHAFS_CHECK(decoded.ok());
  return health().Watch(state().Apply(*decoded));
}

absl::Status Journal::Append(absl::string_view records) {
  RETURN_IF_ERROR(health().failure());
  if (HeadBytes(records.size()) > geometry().segment_size) {
    return Error(E2BIG, "a transaction is larger than a segment");
  }
  const bool fits = HeadBytes(open_records_.size() + records.size()) <= Room(0);
  if (!fits) RETURN_IF_ERROR(Seal(0, {}, {}, /*close_segment=*/true));
  RETURN_IF_ERROR(Apply(records, {}));
  open_records_.append(records.data(), records.size());
  const bool full = open_records_.size() >= kMostOpenRecordBytes;
  if (full) RETURN_IF_ERROR(SealRecords());
  if (full || !fits) writer_.Kick();
  return absl::OkStatus();
}

absl::Status Journal::AppendPages(int stream, PageBatch& batch) {
  if (stream != 0) RETURN_IF_ERROR(SealRecords());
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
  return Seal(stream, encoded, std::move(payload), /*close_segment=*/!batch.records.empty());
}

absl::Status Journal::SealRecords() {
  if (open_records_.empty()) return health().failure();
  return Seal(0, {}, {}, /*close_segment=*/false);
}

absl::StatusOr<LogPosition> Journal::PositionAfter(int stream, size_t bytes, bool close_segment) {
  LogPosition position = segments().position();
  ++position.sequence;
  if (!close_segment && Room(stream) - bytes >= geometry().page_size + kBlockSize) {
    position.heads[stream] = position.heads[stream] + bytes;
    return position;
  }
  const std::optional<SegmentId> spare = segments().TakeFree();
  if (!spare) return health().Watch(Error(ENOSPC, "the log has no free segment left"));
  position.heads[stream] = geometry().Start(std::exchange(position.spare, *spare));
  return position;
}

absl::Status Journal::Seal(int stream, absl::string_view page_records, Payload payload,
                           bool close_segment) {
  RETURN_IF_ERROR(health().failure());
  open_records_.append(page_records.data(), page_records.size());
  const size_t records_end = kBundleHeaderSize + open_records_.size();
  const size_t payload_bytes = payload.end - payload.begin;

  SealedBundle bundle{.address = segments().position().heads[stream],
                      .head_buffer = Buffer(records_end)};
  char* const head = bundle.head_buffer.data();
  bundle.head = {head, HeadBytes(open_records_.size())};
  std::memset(head + records_end, 0, bundle.head.size() - records_end);
  BundleHeader header{.epoch = epoch_, .synced = writer_.synced()};
  if (records_end + payload_bytes <= bundle.head.size()) {
    header.payload_offset = records_end;
    if (payload_bytes > 0) {
      std::memcpy(head + records_end, payload.buffer->data() + payload.begin, payload_bytes);
    }
  } else {
    header.payload_offset = bundle.head.size() + payload.begin - payload.blocks_begin();
    bundle.payload = payload.buffer->view().substr(payload.blocks_begin(), payload.block_bytes());
    bundle.payload_buffer = std::move(payload.buffer);
  }
  header.stream = stream;
  header.bytes = bundle.head.size() + bundle.payload.size();
  ASSIGN_OR_RETURN(header.position, PositionAfter(stream, header.bytes, close_segment));
  EncodeBundle(superblock(), bundle.address, header, open_records_, head);

  // Queued even if this fails, since some of the map may already point into it.
  absl::Status applied = Apply(page_records, bundle.address + header.payload_offset);
  const bool closes_segment = header.position.spare != segments().position().spare;
  segments().Advance(header);
  bundle.sequence = header.position.sequence;
  if (stream == 0) bundle.zeros_after = ZerosToWriteAfter(bundle.address, header.bytes);
  if (stream != 0) counters().cleaner_bytes += header.bytes;
  if (!open_records_.empty()) last_change_ = bundle.sequence;
  // A bundle that changes nothing needs no word of its own.
  attested_ = std::max(attested_, header.synced >= last_change_ ? bundle.sequence : header.synced);
  backlog_.Add(bundle.sequence, Offset(bundle.address), closes_segment, {head, records_end});
  logged_bytes_ += header.bytes;
  open_records_.clear();
  writer_.Enqueue(std::move(bundle));
  return applied;
}

// A flush after the first write to a part of a file makes the host commit its own journal, which
// costs more than the write. A run of small syncs is better off paying that once a megabyte.
size_t Journal::ZerosToWriteAfter(Address address, size_t bytes) {
  const bool never_written = discard || segments()[geometry().SegmentOf(address)].writes == 1;
  const uint64_t end = Offset(address) + bytes;
  const bool zeroed = end > zeroed_.offset && end <= zeroed_.offset + zeroed_.bytes;
  if (small_syncs_ < kSmallSyncsBeforeZeroing || bytes > kSmallSyncBytes || !never_written ||
      zeroed || !device().first_write_is_costly()) {
    return 0;
  }
  zeroed_ = {end, std::min<uint64_t>(kMostZerosAfter, geometry().Room(address)) - bytes};
  return zeroed_.bytes;
}

absl::Status Journal::Sync() {
  uint64_t sequence = 0;
  {
    MutexLock lock(mutex_);
    RETURN_IF_ERROR(SealRecords());
    sequence = segments().position().sequence;
  }
  return writer_.SyncThrough(sequence);
}

absl::Status Journal::SyncAndAttest() {
  uint64_t sequence = 0;
  bool small = false;
  {
    MutexLock lock(mutex_);
    RETURN_IF_ERROR(SealRecords());
    sequence = last_change_;
    const uint64_t bytes = user_bytes() - std::exchange(user_bytes_at_sync_, user_bytes());
    small = bytes <= kSmallSyncBytes;
    if (bytes > 0) small_syncs_ = small ? std::min(small_syncs_ + 1, kSmallSyncsBeforeZeroing) : 0;
  }
  RETURN_IF_ERROR(writer_.SyncThrough(sequence));
  {
    MutexLock lock(mutex_);
    if (!WorthAttesting(small) || sequence != last_change_ || !open_records_.empty() ||
        segments().free_count() < kFreeSegmentsForUsers) {
      return absl::OkStatus();
    }
    RETURN_IF_ERROR(Seal(0, {}, {}, /*close_segment=*/false));
    sequence = segments().position().sequence;
    user_bytes_at_sync_ = user_bytes();
  }
  return writer_.WriteThrough(sequence);
}

// One small bundle is left for the next to attest, or every fsync would cost two writes.
bool Journal::WorthAttesting(bool small) const {
  return last_change_ > attested_ + (small ? 1 : 0);
}

bool Journal::NeedsSync() {
  MutexLock lock(mutex_);
  return !open_records_.empty() || last_change_ > writer_.synced() ||
         WorthAttesting(user_bytes() - user_bytes_at_sync_ <= kSmallSyncBytes);
}

absl::StatusOr<bool> Journal::SyncAndVouch(size_t most_bytes) {
  RETURN_IF_ERROR(Sync());
  const uint64_t covered = writer_.synced();
  uint64_t voucher = 0;
  {
    MutexLock lock(mutex_);
    RETURN_IF_ERROR(SealRecords());
    const std::optional<std::string> copies = backlog_.CopyThrough(covered);
    if (!copies || copies->size() > most_bytes ||
        segments().free_count() < kFreeSegmentsForVoucher) {
      return false;
    }
    if (copies->empty()) return true;  // A checkpoint has come in between.
    // An empty bundle attests as well, and the voucher keeps away from it. Or else damage to a page
    // and to the voucher would have that page's bundle dropped as torn.
    RETURN_IF_ERROR(SealVoucher(0, ""));
    const std::optional<int> stream = StreamForVoucher(copies->size());
    if (!stream || segments().free_count() < kFreeSegmentsForVoucher) return false;
    RETURN_IF_ERROR(SealVoucher(*stream, *copies));
    voucher = segments().position().sequence;
  }
  RETURN_IF_ERROR(writer_.SyncThrough(voucher));
  MutexLock lock(mutex_);
  backlog_.CoverThrough(covered);
  segments().SetVouched(covered);
  return true;
}

// Damage comes in runs of blocks, and must not take a header together with its copy.
std::optional<int> Journal::StreamForVoucher(size_t copy_bytes) {
  const uint64_t bytes = VoucherBytes(copy_bytes);
  const LogPosition& position = segments().position();
  const uint64_t distance = VoucherDistance(geometry());
  // Recovery finds its way to the voucher past one lost change of segment, but not past two.
  if (backlog_.HasTwoClosersWithin(distance)) return std::nullopt;
  const bool spare_is_clear =
      !backlog_.HasHeaderNear({Offset(geometry().Start(position.spare)), bytes}, distance);
  for (int stream = 0; stream < kStreams; ++stream) {
    if (backlog_.HasHeaderNear({Offset(position.heads[stream]), bytes}, distance)) continue;
    if (bytes <= Room(stream) || spare_is_clear) return stream;
  }
  return std::nullopt;
}

absl::Status Journal::SealVoucher(int stream, absl::string_view copies) {
  const uint64_t before = logged_bytes_;
  const uint64_t cleaner_bytes = counters().cleaner_bytes;
  Payload payload;
  if (!copies.empty()) {
    payload = {buffers_.Get(copies.size()), 0, copies.size()};
    char* const end = std::ranges::copy(copies, payload.buffer->data()).out;
    std::memset(end, 0, payload.block_bytes() - copies.size());
  }
  if (VoucherBytes(copies.size()) > Room(stream)) {
    RETURN_IF_ERROR(Seal(stream, {}, {}, /*close_segment=*/true));
  }
  RETURN_IF_ERROR(Seal(stream, {}, std::move(payload), /*close_segment=*/false));
  voucher_bytes_ += logged_bytes_ - before;
  counters().cleaner_bytes = cleaner_bytes;  // No page was moved.
  return absl::OkStatus();
}

void Journal::NoteCheckpoint(uint64_t sequence) {
  segments().SetCheckpoint(sequence);
  backlog_.CoverThrough(sequence);
  attested_ = std::max(attested_, sequence);
}

}  // namespace alphafs
