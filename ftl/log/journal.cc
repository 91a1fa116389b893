// Lookups, users' changes, syncs and checkpoints. The rest is in the files journal_*.cc.
#include "ftl/log/journal.h"

#include <algorithm>
#include <utility>

#include "ftl/base/bytes.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// A checkpoint is due at any of these, which bound the time of recovery, and at the limits that
// FtlMemory sets for changes.
constexpr uint64_t kCheckpointLogBytes = 256 * kMiB;
constexpr double kCheckpointPatchedBlocks = 200'000;
constexpr double kCheckpointPatchStreamBytes = 128 * kMiB;
// These two also bound the syncs that one damaged record of patches can take with it.
constexpr double kCheckpointPatchBundleBytes = 24 * kMiB;
constexpr std::chrono::hours kCheckpointPatchAge{1};
constexpr double kOverdueFactor = 1.5;

void CopyPatched(const PatchedPage& patched, uint32_t page_size, PageRead& page) {
  page.entry = patched.AsEntry(*page.entry);
  std::fill(CopyBytes(patched.image, page.data), page.data + page_size, '\0');
  if (!patched.complete) page.status = Error(EIO);
}

}  // namespace

Journal::Journal(const LogContext& context, std::unique_ptr<State> state, KeyStore& keys,
                 std::optional<MapBudget> budget, uint64_t checkpoint_bytes)
    : geometry_(context.superblock.geometry),
      checkpoint_bytes_(checkpoint_bytes != 0 ? checkpoint_bytes
                                              : std::min(kCheckpointLogBytes, geometry_.size / 8)),
      spare_limit_(geometry_.capacity() + geometry_.reserve() / 2),
      last_stream_((context.superblock.compatible_features & kOnCardFeature) != 0 ? 1
                                                                                  : kStreams - 1),
      now_(context.now),
      memory_(context.memory),
      writer_(context.writer),
      buffers_(context.buffers),
      keys_(keys),
      state_(std::move(state)),
      budget_(std::move(budget)),
      sealer_(context, *state_) {}

absl::StatusOr<std::optional<PageEntry>> Journal::Find(PageId page, MutexLock& lock) {
  PageMap& pages = state_->pages();
  if (!pages.IsCached(page)) {
    const uint64_t generation = pages.generation();
    absl::StatusOr<Chunk> chunk;
    {
      MutexUnlock unlock(mutex_, lock);
      chunk = pages.Fetch(page);
    }
    RETURN_IF_ERROR(chunk.status());
    pages.CacheFetched(page, *std::move(chunk), generation);
  }
  return pages.Get(page);
}

PageEntry Journal::AsWritten(PageId page, const PageEntry& entry) const {
  const PatchedPage* patched = state_->patches().Find(page);
  return patched != nullptr ? patched->AsEntry(entry) : entry;
}

absl::Status Journal::Find(PageId first, absl::Span<std::optional<PageEntry>> entries) {
  MutexLock lock(mutex_);
  for (std::optional<PageEntry>& entry : entries) {
    ASSIGN_OR_RETURN(entry, Find(first, lock));
    if (entry) entry = AsWritten(first, *entry);
    ++first.index;
  }
  return absl::OkStatus();
}

Journal::PinnedPages Journal::PinPages(Ino ino, absl::Span<PageRead> pages) {
  PinnedPages::Segments pinned;
  MutexLock lock(mutex_);
  for (PageRead& page : pages) {
    const absl::StatusOr<std::optional<PageEntry>> entry = Find({ino, page.index}, lock);
    page.status = entry.status();
    page.entry = entry.value_or(std::nullopt);
    const PatchedPage* patched = state_->patches().Find({ino, page.index});
    page.patched = page.entry && patched != nullptr;
    if (page.patched) CopyPatched(*patched, geometry_.page_size, page);
    if (!page.has_stored_bytes()) continue;
    // Pinned at once, since the next lookup may release the lock.
    const SegmentId segment = geometry_.SegmentOf(page.entry->address());
    if (pinned.empty() || pinned.back() != segment) {
      state_->segments().Pin(pinned.emplace_back(segment));
    }
  }
  return {*this, std::move(pinned)};
}

Journal::PinnedPages::~PinnedPages() {
  if (segments_.empty()) return;
  MutexLock lock(journal_.mutex_);
  for (const SegmentId segment : segments_) journal_.state_->segments().Unpin(segment);
}

absl::StatusOr<std::vector<MappedPage>> Journal::ListPages(PageId& next, PageId end) {
  MutexLock lock(mutex_);
  return state_->pages().List(next, end);
}

absl::StatusOr<uint64_t> Journal::SumCharges(PageId& next, PageId end) {
  MutexLock lock(mutex_);
  ASSIGN_OR_RETURN(const std::vector<MappedPage> pages, state_->pages().List(next, end));
  uint64_t sum = 0;
  for (const auto& [page, entry] : pages) sum += AsWritten(page, entry).Charge(geometry_);
  return sum;
}

AppendResult Journal::RunIfAdmitted(ChangeKind kind, const MapLoad& added,
                                    absl::FunctionRef<absl::Status()> change) {
  AppendResult result{.free_segments = state_->segments().free_count(),
                      .checkpoint_need = CheckpointNeedLocked()};
  const bool awaits_checkpoint =
      kind != ChangeKind::kPlacing && result.checkpoint_need == CheckpointNeed::kOverdue;
  // Placing a page frees more of the map's room than it takes.
  if (budget_ && kind != ChangeKind::kPlacing) {
    const MapLoad load = state_->map_load();
    result.map_needs_checkpoint = budget_->NeedsCheckpoint(load, added);
    if (!result.map_needs_checkpoint && kind == ChangeKind::kNew) {
      result.map_needs_capacity = budget_->NeedsCapacity(load + added);
    }
  }
  result.admitted = result.free_segments >= kFreeSegmentsForUsers && !awaits_checkpoint &&
                    !result.map_needs_checkpoint && !result.map_needs_capacity;
  if (!result.admitted) return result;

  const uint64_t before = state_->used_bytes();
  result.status = change();
  changes_.Raise();
  result.charged_bytes = static_cast<int64_t>(state_->used_bytes() - before);
  if (budget_) {
    const MapLoad load = state_->map_load();
    budget_->Note(load);
    result.map_has_surplus = budget_->SurplusSpace(load) > SpareSpace();
  }
  return result;
}

AppendResult Journal::Append(absl::string_view records, uint64_t table_bytes) {
  MutexLock lock(mutex_);
  return RunIfAdmitted(
      ChangeKind::kNew, MapLoad::Adding(table_bytes),
      [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return sealer_.Append(records); });
}

AppendResult Journal::AppendWithoutGrowth(absl::string_view records, uint64_t table_bytes) {
  MutexLock lock(mutex_);
  return RunIfAdmitted(
      ChangeKind::kWithoutGrowth, {.changed = table_bytes},
      [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return sealer_.Append(records); });
}

AppendResult Journal::AppendPages(PageBatch& batch) {
  MutexLock lock(mutex_);
  const absl::Span<Record> offered = batch.records;
  const PagesForMap fit = FitToMap(offered, /*moved=*/false);
  AppendResult result = RunIfAdmitted(ChangeKind::kNew, MapLoad::Adding(fit.bytes),
                                      [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
                                        return SealPages(kUserStream, batch, fit.count);
                                      });
  if (!result.status.ok()) return result;

  // A short or compressed page is still charged in full if it was preallocated.
  for (Record& record : offered.first(offered.size() - batch.records.size())) {
    if (record.entry.Charge(geometry_) == geometry_.page_size) continue;
    const std::optional<PageEntry> entry = state_->pages().Get(record.page).value_or(std::nullopt);
    ALPHAFS_CHECK(entry.has_value());  // A changed chunk stays cached.
    record.entry.reserved = entry->reserved;
  }
  return result;
}

absl::Status Journal::Sync() {
  uint64_t sequence = 0;
  {
    MutexLock lock(mutex_);
    RETURN_IF_ERROR(sealer_.SealOpenBundle());
    sequence = sealer_.sequence();
  }
  return writer_.SyncThrough(sequence);
}

absl::Status Journal::SyncAndAttest() {
  Sealer::SyncPoint point;
  {
    MutexLock lock(mutex_);
    ASSIGN_OR_RETURN(point, sealer_.BeginSync());
  }
  RETURN_IF_ERROR(writer_.SyncThrough(point.sequence));

  uint64_t attestation = 0;
  {
    MutexLock lock(mutex_);
    ASSIGN_OR_RETURN(const bool sealed, sealer_.Attest(point));
    if (!sealed) return absl::OkStatus();
    attestation = sealer_.sequence();
  }
  return writer_.WriteThrough(attestation);  // It holds no data, so it is not worth a flush.
}

bool Journal::NeedsSync() const {
  MutexLock lock(mutex_);
  return sealer_.NeedsSync();
}

absl::StatusOr<bool> Journal::SyncAndVouch(size_t max_bytes) {
  RETURN_IF_ERROR(Sync());
  const uint64_t covered = writer_.synced();
  uint64_t voucher = 0;
  {
    MutexLock lock(mutex_);
    ASSIGN_OR_RETURN(const Sealer::Voucher outcome, sealer_.SealVoucher(covered, max_bytes));
    if (outcome != Sealer::Voucher::kSealed) return outcome == Sealer::Voucher::kNotNeeded;
    voucher = sealer_.sequence();
  }
  RETURN_IF_ERROR(writer_.SyncThrough(voucher));
  MutexLock lock(mutex_);
  sealer_.NoteVoucher(covered);
  return true;
}

CheckpointNeed Journal::CheckpointNeedLocked() const {
  const double log_bytes = sealer_.logged_bytes() - logged_bytes_at_freeze_;
  const PatchCounts& patches = sealer_.patch_counts();
  const double load = std::max({
      log_bytes / checkpoint_bytes_,
      keys_.changed_bytes() / static_cast<double>(memory_.changed_key_bytes),
      state_->pages().changed_bytes() / static_cast<double>(memory_.changed_chunk_bytes),
      patches.stream_blocks / kCheckpointPatchedBlocks,
      patches.stream_bytes / kCheckpointPatchStreamBytes,
      patches.bundle_bytes / kCheckpointPatchBundleBytes,
  });
  if (load >= kOverdueFactor) return CheckpointNeed::kOverdue;
  const bool old_patches =
      patches.stream_bytes > 0 && now_() - patches.stream_start >= kCheckpointPatchAge;
  // The other half is for the changes that are made while the checkpoint is written.
  const bool map_half_full = budget_ && budget_->ShareOfRoom(state_->map_load()) >= 0.5;
  return load >= 1 || old_patches || map_half_full ? CheckpointNeed::kDue : CheckpointNeed::kNone;
}

CheckpointNeed Journal::checkpoint_need() const {
  MutexLock lock(mutex_);
  return CheckpointNeedLocked();
}

std::optional<Clock::duration> Journal::TimeToCheckpoint() const {
  MutexLock lock(mutex_);
  const PatchCounts& patches = sealer_.patch_counts();
  if (patches.stream_bytes == 0) return std::nullopt;
  return patches.stream_start + kCheckpointPatchAge - now_();
}

size_t Journal::SegmentsForPatches() const {
  const uint64_t total = std::min<uint64_t>(checkpoint_bytes_, kCheckpointPatchBundleBytes) +
                         PatchedBytesLimit(geometry_, memory_);
  MutexLock lock(mutex_);
  if (sealer_.patch_counts().stream_bytes == 0) return 0;
  const uint64_t logged = sealer_.logged_bytes() - logged_bytes_at_freeze_;
  return (total - std::min(total, logged)) / geometry_.segment_size;
}

bool Journal::HasChangedSinceFreeze() const {
  MutexLock lock(mutex_);
  return sealer_.has_open_records() || sealer_.logged_bytes() != logged_bytes_at_freeze_;
}

absl::StatusOr<Checkpoint> Journal::FreezeForCheckpoint(Database::Batch& batch,
                                                        uint64_t& live_bytes) {
  Checkpoint checkpoint;
  {
    MutexLock lock(mutex_);
    RETURN_IF_ERROR(sealer_.SealOpenBundle());
    state_->segments().CheckInvariants();
    logged_bytes_at_freeze_ = sealer_.logged_bytes();
    checkpoint = {.epoch = sealer_.epoch(),
                  .position = state_->segments().position(),
                  .charged_bytes = state_->charged_bytes(),
                  .contents = state_->map_contents(),
                  .saved_patches = state_->patches().size()};
    const MapLoad load = state_->map_load();
    live_bytes = load.live + load.patched + MapCost(geometry_).overhead_per_run();
    if (budget_) budget_->NoteFreeze(load);
    sealer_.RestartPatchStream();
    state_->patches().Save(batch);
    keys_.Freeze();
    state_->pages().Freeze(batch);
    state_->segments().Save(batch);
  }
  keys_.SaveFrozen(batch);
  RETURN_IF_ERROR(writer_.SyncThrough(checkpoint.position.sequence));
  return checkpoint;
}

void Journal::ThawAfterCheckpoint(const Checkpoint& checkpoint) {
  ALPHAFS_CHECK(checkpoint.position.sequence <= writer_.synced());
  keys_.Thaw();
  MutexLock lock(mutex_);
  state_->pages().Thaw();
  if (budget_) budget_->NoteThaw();
  sealer_.NoteCheckpoint(checkpoint.position.sequence);
  changes_.Raise();
}

uint64_t Journal::user_bytes() const {
  MutexLock lock(mutex_);
  return sealer_.user_bytes();
}

void Journal::AddTo(FtlStats& stats) const {
  MutexLock lock(mutex_);
  stats.cleaner_bytes = sealer_.cleaner_bytes();
  stats.patches = sealer_.patch_counts().patches;
  stats.patch_bytes = sealer_.patch_counts().compressed_bytes;
  stats.placed_pages = placed_pages_;
  stats.patched_bytes = state_->patches().bytes();
  state_->segments().AddTo(stats);
}

void Journal::Audit(absl::FunctionRef<void(State&)> audit) {
  MutexLock lock(mutex_);
  audit(*state_);
}

}  // namespace alphafs
