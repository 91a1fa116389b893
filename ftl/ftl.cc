#include "ftl/ftl.h"

#include <algorithm>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/base/worker.h"
#include "ftl/checkpointer.h"
#include "ftl/cleaner.h"
#include "ftl/format/page_codec.h"
#include "ftl/journal.h"
#include "ftl/page_reader.h"

namespace alphafs {
namespace {

// Bounds the time under the journal's lock, and the memory, that one record can take.
constexpr uint64_t kChunksPerDrop = 4096;

std::string Encoded(const Record& record) {
  std::string bytes;
  record.EncodeTo(bytes);
  return bytes;
}

}  // namespace

const Superblock& Ftl::superblock() const { return journal_->superblock(); }

absl::Status Ftl::CheckWritable() const {
  if (journal_->options().read_only) return Error(EROFS);
  const absl::Status failure = journal_->health().failure();
  if (failure.ok()) return absl::OkStatus();
  return Error(EROFS, absl::StrCat("the volume is read-only: ", failure.message()));
}

absl::Status Ftl::Change(const std::function<absl::Status()>& change, int64_t& charged) {
  for (;;) {
    RETURN_IF_ERROR(CheckWritable());
    RETURN_IF_ERROR(journal_->writer().WaitForRoom());
    {
      MutexLock lock(journal_->mutex());
      const size_t free = journal_->segments().free_count();
      const Checkpointer::Urgency urgency = checkpointer_->urgency();
      if (cleaning_worker_ && free < cleaner_->wanted_free()) cleaning_worker_->Wake();
      if (checkpoint_worker_ && urgency != Checkpointer::Urgency::kNone) checkpoint_worker_->Wake();
      if (free >= kFreeSegmentsForUsers && urgency != Checkpointer::Urgency::kOverdue) {
        const uint64_t before = journal_->state().charged_bytes();
        absl::Status status = change();
        charged += static_cast<int64_t>(journal_->state().charged_bytes() - before);
        return status;
      }
    }
    RETURN_IF_ERROR(checkpointer_->RunIfAtLeast(Checkpointer::Urgency::kOverdue));
    RETURN_IF_ERROR(cleaner_->MakeRoomForUsers());
  }
}

absl::Status Ftl::Append(absl::string_view records, int64_t& charged) {
  return Change(
      [&] {
        journal_->mutex().AssertHeld();
        return journal_->Append(records);
      },
      charged);
}

absl::Status Ftl::Append(const Record& record) {
  int64_t charged = 0;
  absl::Status status = Append(Encoded(record), charged);
  used_bytes_ += charged;
  return status;
}

absl::StatusOr<std::optional<std::string>> Ftl::Get(absl::string_view key) {
  return journal_->keys().Get(key);
}

absl::StatusOr<std::vector<KeyValue>> Ftl::Scan(absl::string_view first, absl::string_view end,
                                                size_t limit) {
  return journal_->keys().Scan(first, end, limit);
}

absl::Status Ftl::Commit(const Transaction& transaction) {
  int64_t keys_are_free = 0;
  return Append(transaction.records(), keys_are_free);
}

absl::StatusOr<FileRecord> Ftl::Stat(Ino ino) { return LoadFileRecord(journal_->keys(), ino); }

absl::Status Ftl::Find(PageId first, absl::Span<std::optional<PageEntry>> entries) {
  MutexLock lock(journal_->mutex());
  for (std::optional<PageEntry>& entry : entries) {
    ASSIGN_OR_RETURN(entry, journal_->Find(first));
    ++first.index;
  }
  return absl::OkStatus();
}

absl::Status Ftl::ForEachPage(PageRange range,
                              const std::function<bool(PageIndex, const PageEntry&)>& visit) {
  const PageId end{range.ino, range.end};
  for (PageId next{range.ino, range.first}; next < end;) {
    std::vector<PageMap::MappedPage> pages;
    {
      MutexLock lock(journal_->mutex());
      ASSIGN_OR_RETURN(pages, journal_->state().pages().List(next, end));
    }
    for (const auto& [page, entry] : pages) {
      if (!visit(page.index, entry)) return absl::OkStatus();
    }
  }
  return absl::OkStatus();
}

void Ftl::Read(Ino ino, absl::Span<PageRead> pages) { ReadPages(*journal_, ino, pages); }

absl::Status Ftl::Write(absl::Span<PageWrite> pages, uint64_t reservation) {
  uint64_t user_bytes = 0;
  for (const PageWrite& page : pages) user_bytes += page.bytes.size();
  std::vector<Record> records;
  records.reserve(pages.size());
  PageBatch batch{.payload = journal_->buffers().Get(user_bytes)};
  const Codec codec = codec_;
  size_t stored = 0;
  for (PageWrite& page : pages) {
    const PageEntry entry = EncodePage(page.page, page.bytes, codec, geometry().page_size,
                                       batch.payload->data() + stored);
    records.push_back({.type = RecordType::kWrite, .page = page.page, .entry = entry});
    stored += entry.stored;
    page.charge = entry.Charge(geometry());
  }
  std::memset(batch.payload->data() + stored, 0, RoundUp(stored, kBlockSize) - stored);
  batch.records = absl::MakeSpan(records);

  int64_t charged = 0;
  while (!batch.records.empty()) {
    RETURN_IF_ERROR(Change(
        [&] {
          journal_->mutex().AssertHeld();
          return journal_->AppendPages(0, batch);
        },
        charged));
  }
  // In one step, or the pages would count twice for a moment and a write be refused for it.
  used_bytes_ += charged - reservation;

  MutexLock lock(journal_->mutex());
  FtlStats& counters = journal_->counters();
  ++counters.bundles;
  counters.user_pages += pages.size();
  counters.user_bytes += user_bytes;
  counters.stored_bytes += stored;
  for (PageWrite& page : pages) {
    if (page.charge == geometry().page_size) continue;
    // It counts for more if it was preallocated. Failing to learn that only makes the next write
    // reserve more than it needs.
    const std::optional<PageEntry> entry = journal_->Find(page.page).value_or(std::nullopt);
    if (entry) page.charge = entry->Charge(geometry());
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<PageIndex>> Ftl::StepsToDrop(PageRange range) {
  std::vector<PageIndex> steps;
  ASSIGN_OR_RETURN(const FileRecord file, Stat(range.ino));
  if (file.pages <= kChunksPerDrop) return steps;
  uint64_t chunks = 0;
  uint64_t last_chunk = range.first / kChunkPages;
  RETURN_IF_ERROR(ForEachPage(range, [&](PageIndex index, const PageEntry&) {
    const uint64_t chunk = index / kChunkPages;
    if (std::exchange(last_chunk, chunk) != chunk && ++chunks % kChunksPerDrop == 0) {
      steps.push_back(index);
    }
    return true;
  }));
  std::ranges::reverse(steps);
  return steps;
}

absl::Status Ftl::Truncate(Ino ino, uint64_t size) {
  const uint32_t page_size = geometry().page_size;
  ASSIGN_OR_RETURN(const FileRecord file, Stat(ino));
  if (size == 0 && file == FileRecord{}) return CheckWritable();
  if (size <= file.size) {
    // From the end, so that a crash in between leaves a prefix of the file.
    ASSIGN_OR_RETURN(const auto steps, StepsToDrop({ino, size / page_size}));
    for (const PageIndex step : steps) {
      RETURN_IF_ERROR(
          Append(step * page_size < file.size
                     ? Record{.type = RecordType::kTruncate, .page = {ino}, .end = step * page_size}
                     : Record{.type = RecordType::kPunch, .page = {ino, step}, .end = kEndOfFile}));
    }
  }
  return Append({.type = RecordType::kTruncate, .page = {ino}, .end = size});
}

absl::Status Ftl::Punch(PageRange range) {
  if (range.first > kMaxFileSize / geometry().page_size) return CheckWritable();
  ASSIGN_OR_RETURN(std::vector<PageIndex> steps, StepsToDrop(range));
  steps.push_back(range.first);
  for (const PageIndex step : steps) {
    RETURN_IF_ERROR(
        Append({.type = RecordType::kPunch, .page = {range.ino, step}, .end = range.end}));
  }
  return absl::OkStatus();
}

absl::Status Ftl::Preallocate(PageRange range) { return Preallocate(range, RecordType::kReserve); }

absl::Status Ftl::Zero(PageRange range) { return Preallocate(range, RecordType::kZero); }

absl::Status Ftl::Preallocate(PageRange range, RecordType type) {
  RETURN_IF_ERROR(CheckWritable());
  uint64_t needed = (range.end - range.first) * geometry().page_size;
  RETURN_IF_ERROR(ForEachPage(range, [&](PageIndex, const PageEntry& entry) {
    needed -= entry.Charge(geometry());
    return true;
  }));
  if (!Reserve(needed)) return Error(ENOSPC);

  int64_t charged = 0;
  absl::Status status;
  for (PageIndex first = range.first; first < range.end && status.ok(); first += kPagesPerReserve) {
    status = Append(Encoded({.type = type,
                             .page = {range.ino, first},
                             .end = std::min(range.end, first + kPagesPerReserve)}),
                    charged);
  }
  used_bytes_ += charged - needed;
  return status;
}

uint64_t Ftl::Limit(Claim claim) const {
  constexpr uint64_t kEighthsOfReserve[] = {0, 1, 4, 6, 8};  // In the order of Claim.
  return capacity_ + reserve_ * kEighthsOfReserve[static_cast<size_t>(claim)] / 8;
}

bool Ftl::Reserve(uint64_t bytes, Claim claim) {
  if (bytes == 0) return true;
  const uint64_t limit = Limit(claim);
  for (uint64_t used = used_bytes_; bytes <= limit && used <= limit - bytes;) {
    if (used_bytes_.compare_exchange_weak(used, used + bytes)) return true;
  }
  return false;
}

void Ftl::Pace(uint64_t bytes) { cleaner_->Pace(bytes); }

void Ftl::StartWriteback() { journal_->writer().Kick(); }

absl::Status Ftl::Sync() { return journal_->SyncAndAttest(); }

bool Ftl::NeedsSync() const { return journal_->NeedsSync(); }

absl::Status Ftl::Checkpoint() {
  return journal_->options().read_only ? absl::OkStatus() : checkpointer_->Run();
}

absl::Status Ftl::Clean() {
  RETURN_IF_ERROR(CheckWritable());
  return cleaner_->CleanAll();
}

void Ftl::SetCodec(Codec codec) { codec_ = codec; }

void Ftl::SetDiscard(bool discard) { journal_->discard = discard; }

FtlStats Ftl::Stats() const {
  MutexLock lock(journal_->mutex());
  FtlStats stats = journal_->counters();
  journal_->device().AddTo(stats);
  stats.map_bytes_written = journal_->database().bytes_written();
  stats.backing_bytes = geometry().size;
  stats.capacity_bytes = capacity_;
  stats.used_bytes = used_bytes_;
  stats.failure = journal_->health().failure();

  const SegmentTable& table = journal_->segments();
  stats.segments = geometry().segments();
  stats.free_segments = table.free_count();
  stats.segment_writes_total = table.clock();
  stats.segment_writes_min = UINT64_MAX;
  for (uint32_t number = geometry().first_segment(); number < geometry().end_segment(); ++number) {
    const Segment& segment = table[SegmentId{number}];
    stats.live_bytes += segment.live_bytes;
    stats.segment_writes_min = std::min<uint64_t>(stats.segment_writes_min, segment.writes);
    stats.segment_writes_max = std::max<uint64_t>(stats.segment_writes_max, segment.writes);
  }
  return stats;
}

absl::Status Ftl::BorrowFreeSpace(
    uint64_t bytes, const std::function<absl::Status(Device&, absl::Span<const Extent>)>& use) {
  RETURN_IF_ERROR(CheckWritable());
  std::vector<Extent> extents;
  {
    MutexLock lock(journal_->mutex());
    SegmentTable& table = journal_->segments();
    while (extents.size() * geometry().segment_size < bytes &&
           table.free_count() > kFreeSegmentsForUsers) {
      extents.push_back({Offset(geometry().Start(*table.TakeFree())), geometry().segment_size});
    }
  }
  absl::Status status = extents.empty()
                            ? Error(ENOSPC, "the volume has no free segment to lend")
                            : journal_->health().Watch(use(journal_->device(), extents));
  MutexLock lock(journal_->mutex());
  for (const Extent& extent : extents) {
    journal_->segments().AddFree(geometry().SegmentOf(Address{extent.offset}));
  }
  return status;
}

}  // namespace alphafs
