// Truncating, punching and preallocating: the changes to a file that write no page.
#include <algorithm>
#include <utility>

#include "ftl/base/status.h"
#include "ftl/ftl.h"
#include "ftl/map/chunk.h"
#include "ftl/parts.h"

namespace alphafs {
namespace {

// Bounds the memory, and the time under the journal's lock, that applying one record can take.
constexpr uint64_t kChunksPerDrop = 4096;

std::string Encoded(const Record& record) {
  std::string bytes;
  record.EncodeTo(bytes);
  return bytes;
}

}  // namespace

absl::Status Ftl::AppendRemoval(const Record& record) {
  // Whole chunks give the map as much room as their deletion takes. Two can be left in part.
  return AppendAndSettle(Encoded(record), 2 * MapCost(geometry()).of_lone_page(),
                         /*adds_nothing=*/[] { return true; });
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
  if (file == FileRecord{} &&
      !CanChargeForKeys(MapCost(geometry()).of_lone_page(), Claim::kMetadata)) {
    RETURN_IF_ERROR(CheckWritable());
    return Error(ENOSPC);  // The file would get a record in the map.
  }
  if (size <= file.size) {
    // From the end, so that a crash in between leaves a prefix of the file.
    ASSIGN_OR_RETURN(const auto steps, StepsToDrop({ino, size / page_size}));
    for (const PageIndex step : steps) {
      RETURN_IF_ERROR(AppendRemoval(
          step * page_size < file.size
              ? Record{.type = RecordType::kTruncate, .page = {ino}, .end = step * page_size}
              : Record{.type = RecordType::kPunch, .page = {ino, step}, .end = kEndOfFile}));
    }
  }
  return AppendRemoval({.type = RecordType::kTruncate, .page = {ino}, .end = size});
}

absl::Status Ftl::Punch(PageRange range) {
  if (range.first > kMaxFileSize / geometry().page_size) return CheckWritable();
  ASSIGN_OR_RETURN(std::vector<PageIndex> steps, StepsToDrop(range));
  steps.push_back(range.first);
  for (const PageIndex step : steps) {
    RETURN_IF_ERROR(
        AppendRemoval({.type = RecordType::kPunch, .page = {range.ino, step}, .end = range.end}));
  }
  return absl::OkStatus();
}

absl::Status Ftl::Preallocate(PageRange range) { return Preallocate(range, RecordType::kReserve); }

absl::Status Ftl::Zero(PageRange range) { return Preallocate(range, RecordType::kZero); }

absl::StatusOr<uint64_t> Ftl::ReserveRange(PageRange range) {
  uint64_t needed = (range.end - range.first) * geometry().page_size;
  const PageId end{range.ino, range.end};
  for (PageId next{range.ino, range.first}; next < end;) {
    ASSIGN_OR_RETURN(const uint64_t charges, parts_->journal.SumCharges(next, end));
    needed -= charges;
  }
  if (!Reserve(needed)) return Error(ENOSPC);
  return needed;
}

absl::Status Ftl::Preallocate(PageRange range, RecordType type) {
  RETURN_IF_ERROR(CheckWritable());
  ASSIGN_OR_RETURN(const uint64_t reserved, ReserveRange(range));

  int64_t charged = 0;
  absl::Status status;
  const MapCost cost(geometry());
  for (PageIndex first = range.first; first < range.end && status.ok(); first += kPagesPerReserve) {
    const uint64_t pages = std::min(range.end - first, kPagesPerReserve);
    const uint64_t table_bytes =
        cost.Of({.chunks = pages / kChunkPages, .pages = pages}) + 2 * cost.of_lone_page();
    status =
        AppendRecords(Encoded({.type = type, .page = {range.ino, first}, .end = first + pages}),
                      table_bytes, charged);
  }
  space_.Settle(reserved, charged);
  return status;
}

}  // namespace alphafs
