// Keys, reading and writing pages, syncs and statistics.
#include "ftl/ftl.h"

#include "absl/strings/str_cat.h"
#include "ftl/backup/backup_source.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "ftl/parts.h"
#include "ftl/state/file_record.h"

namespace alphafs {

FtlParts& PartsOf(Ftl& ftl) { return *ftl.parts_; }

absl::Status Ftl::CheckWritable() const {
  if (parts_->options.read_only) return Error(EROFS);
  const absl::Status failure = parts_->health->failure();
  if (failure.ok()) return absl::OkStatus();
  return Error(EROFS, absl::StrCat("the volume is read-only: ", failure.message()));
}

absl::Status Ftl::AppendWhenAdmitted(absl::FunctionRef<AppendResult()> append, int64_t& charged) {
  FtlParts& parts = *parts_;
  for (;;) {
    RETURN_IF_ERROR(CheckWritable());
    RETURN_IF_ERROR(parts.writer.WaitForRoom());
    const AppendResult result = append();
    if (parts.cleaning_worker && result.free_segments < parts.cleaner.wanted_free()) {
      parts.cleaning_worker->Wake();
    }
    if (parts.checkpoint_worker && result.checkpoint_need != CheckpointNeed::kNone) {
      parts.checkpoint_worker->Wake();
    }
    if (result.admitted) {
      charged += result.charged_bytes;
      // A failure of this is in Health, and the change itself has been made.
      if (result.map_has_surplus) GiveBackMapSurplus().IgnoreError();
      return result.status;
    }
    if (result.map_needs_checkpoint) RETURN_IF_ERROR(parts.checkpointer.Run());
    if (result.map_needs_capacity) {
      RETURN_IF_ERROR(parts.map_sizer->GrowTo(*result.map_needs_capacity));
    }
    RETURN_IF_ERROR(MakeRoom());
  }
}

absl::Status Ftl::MakeRoom() {
  RETURN_IF_ERROR(parts_->checkpointer.RunIfNeeded(CheckpointNeed::kOverdue));
  return parts_->cleaner.MakeRoomForUsers();
}

absl::Status Ftl::AppendRecords(absl::string_view records, uint64_t table_bytes, int64_t& charged) {
  return AppendWhenAdmitted([&] { return parts_->journal.Append(records, table_bytes); }, charged);
}

absl::StatusOr<std::optional<std::string>> Ftl::Get(absl::string_view key) {
  return parts_->keys->Get(key);
}

absl::StatusOr<std::vector<KeyValue>> Ftl::Scan(absl::string_view first, absl::string_view end,
                                                size_t limit) {
  return parts_->keys->Scan(first, end, limit);
}

absl::StatusOr<FileRecord> Ftl::Stat(Ino ino) { return LoadFileRecord(*parts_->keys, ino); }

absl::Status Ftl::Find(PageId first, absl::Span<std::optional<PageEntry>> entries) {
  return parts_->journal.Find(first, entries);
}

absl::Status Ftl::ForEachPage(PageRange range,
                              absl::FunctionRef<bool(PageIndex, const PageEntry&)> visit) {
  const PageId end{range.ino, range.end};
  for (PageId next{range.ino, range.first}; next < end;) {
    ASSIGN_OR_RETURN(const std::vector<MappedPage> pages, parts_->journal.ListPages(next, end));
    for (const auto& [page, entry] : pages) {
      if (!visit(page.index, entry)) return absl::OkStatus();
    }
  }
  return absl::OkStatus();
}

void Ftl::Read(Ino ino, absl::Span<PageRead> pages) { parts_->reader.Read(ino, pages); }

absl::Status Ftl::Write(absl::Span<PageWrite> pages, uint64_t reservation) {
  uint64_t user_bytes = 0;
  for (const PageWrite& page : pages) {
    ALPHAFS_CHECK(!page.bytes.empty() && page.bytes.size() <= geometry().page_size);
    user_bytes += page.bytes.size();
  }

  // Compression and checksums take most of the time, and need no lock.
  PageBatchBuilder builder(parts_->buffers, geometry().page_size, pages.size(), user_bytes);
  const Codec codec = codec_;
  for (const PageWrite& page : pages) builder.Add(page.page, page.bytes, codec);

  // Pages that cross the end of a segment take more than one bundle.
  int64_t charged = 0;
  for (PageBatch batch = builder.Finish(); !batch.records.empty();) {
    RETURN_IF_ERROR(
        AppendWhenAdmitted([&] { return parts_->journal.AppendPages(batch); }, charged));
  }
  space_.Settle(reservation, charged);
  for (size_t i = 0; i < pages.size(); ++i) {
    pages[i].charge = builder.records()[i].entry.Charge(geometry());
  }
  CountUserPages(pages.size(), user_bytes, builder.stored_bytes());
  return absl::OkStatus();
}

void Ftl::CountUserPages(size_t pages, uint64_t user_bytes, uint64_t stored_bytes) {
  MutexLock lock(stats_mutex_);
  ++stats_.bundles;
  stats_.user_pages += pages;
  stats_.user_bytes += user_bytes;
  stats_.stored_bytes += stored_bytes;
}

void Ftl::StartWriteback() { parts_->writer.StartWriteback(); }

void Ftl::DelayWriter(uint64_t bytes) {
  // Without the background thread, a delay would give nobody time to clean.
  if (parts_->options.background) parts_->pacer.Delay(bytes);
}

absl::Status Ftl::Sync() { return parts_->journal.SyncAndAttest(); }

bool Ftl::NeedsSync() const { return parts_->journal.NeedsSync(); }

ChangeSignal& Ftl::changes() { return parts_->journal.changes(); }

absl::Status Ftl::Checkpoint() {
  return parts_->options.read_only ? absl::OkStatus() : parts_->checkpointer.Run();
}

absl::Status Ftl::Clean() {
  RETURN_IF_ERROR(CheckWritable());
  return parts_->cleaner.CleanAll();
}

absl::StatusOr<uint64_t> Ftl::Trim(Extent range, uint64_t min_bytes) {
  RETURN_IF_ERROR(CheckWritable());
  if (range.offset >= geometry().size) return Error(EINVAL);
  range.bytes = std::min(range.bytes, geometry().size - range.offset);
  return parts_->cleaner.Trim(range, min_bytes);
}

absl::StatusOr<std::unique_ptr<Device>> Ftl::BeginBackup() {
  if (!parts_->store) return NeedsFormat2();
  return BackupSource::Begin(parts_->context, parts_->journal, parts_->checkpointer,
                             *parts_->store);
}

void Ftl::SetDiscard(bool discard) {
  parts_->discard = discard;
  if (discard) changes().Raise();  // The cleaner gives back the free segments.
}

FtlStats Ftl::Stats() const {
  FtlStats stats;
  {
    MutexLock lock(stats_mutex_);
    stats = stats_;
  }
  const FtlParts& parts = *parts_;
  parts.journal.AddTo(stats);
  const CountingDevice::Counts& device = parts.device->counts();
  stats.device_reads = device.reads;
  stats.device_read_bytes = device.read_bytes;
  stats.device_writes = device.writes;
  stats.device_bytes = device.written_bytes;
  stats.device_flushes = device.flushes;
  stats.discarded_bytes = device.discarded_bytes;
  stats.cleaned_segments = parts.cleaner.cleaned_segments();
  stats.damaged_pages = parts.reader.damaged_pages();
  stats.checkpoints = parts.checkpointer.count();
  stats.map_bytes_written = parts.database->bytes_written();
  stats.mended_map_blocks = parts.store ? parts.store->mended_blocks() : 0;
  stats.lifetime_bytes = parts.LifetimeBytes();
  stats.backing_bytes = geometry().size;
  stats.capacity_bytes = geometry().capacity();
  stats.used_bytes = used_bytes();
  stats.failure = parts.health->failure();
  return stats;
}

absl::Status Ftl::BorrowFreeSpace(
    uint64_t bytes, absl::FunctionRef<absl::Status(Device&, absl::Span<const Extent>)> use) {
  RETURN_IF_ERROR(CheckWritable());
  const uint32_t segment_size = geometry().segment_size;
  const std::vector<SegmentId> segments =
      parts_->journal.WithdrawLeastWorn(bytes / segment_size + (bytes % segment_size != 0 ? 1 : 0));
  if (segments.empty()) return Error(ENOSPC, "the volume has no free segment to lend");
  std::vector<Extent> extents;
  extents.reserve(segments.size());
  for (const SegmentId id : segments)
    extents.push_back({Offset(geometry().Start(id)), segment_size});
  absl::Status status = parts_->health->Watch(use(*parts_->device, extents));
  parts_->journal.ReturnSegments(segments, /*discarded=*/false);
  return status;
}

}  // namespace alphafs
