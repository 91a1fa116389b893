#include "ftl/cleaning/evacuator.h"

#include <algorithm>
#include <cstring>
#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "ftl/base/bytes.h"
#include "ftl/base/check.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/device/run_reader.h"
#include "ftl/format/page_codec.h"

namespace alphafs {
namespace {

// Each batch adds padding, which Geometry::cleaning_overhead has to cover.
size_t MaxBatchBytes(const Geometry& geometry) {
  return std::max<size_t>(4 * kMiB, geometry.segment_size / 2);
}

}  // namespace

absl::StatusOr<bool> Evacuator::Evacuate(const Victim& victim) {
  victim_ = victim;
  const absl::Status status = MoveAll();
  RETURN_IF_ERROR(context_.health.failure());

  const std::string name = absl::StrCat("segment ", static_cast<uint32_t>(victim.segment));
  if (LiveBytes() == 0) {
    if (unreadable_.empty()) return true;
    Log(Severity::kWarning,
        absl::StrCat(name, " was cleaned around bad sectors that held no live page: ",
                     unreadable_.front().cause.message()));
    return true;
  }
  Log(Severity::kWarning,
      absl::StrCat(name, " cannot be cleaned: ",
                   status.ok() ? "its count of live bytes is wrong" : status.message(),
                   "; run 'alphafs check --scrub' after unmounting"));
  journal_.SetAside(victim.segment);
  return false;
}

absl::Status Evacuator::MoveAll() {
  std::vector<Record> listed = ReadPagesInHeaders();
  if (unreadable_.size() * kBlockSize == geometry().segment_size) return unreadable_.front().cause;
  ASSIGN_OR_RETURN(std::vector<Record> live, SelectLive(std::move(listed)));
  uint64_t found = 0;
  for (const Record& page : live) found += geometry().Footprint(page.entry.stored);
  if (found >= LiveBytes()) RETURN_IF_ERROR(Move(absl::MakeSpan(live)));
  if (LiveBytes() == 0) return absl::OkStatus();

  // A header is lost, so only the map can tell what else the segment holds.
  ASSIGN_OR_RETURN(std::vector<Record> mapped, PagesInMap());
  ASSIGN_OR_RETURN(live, SelectLive(std::move(mapped)));
  return Move(absl::MakeSpan(live));
}

// A header that is longer than half of a part can be missed. It then counts as lost.
std::vector<Record> Evacuator::ReadPagesInHeaders() {
  const Address start = geometry().Start(victim_.segment);
  const size_t size = geometry().segment_size;
  const size_t part = std::min<uint64_t>(size, context_.memory.victim_bytes);
  if (contents_.size() == 0) contents_ = Buffer(part);
  unreadable_.clear();
  size_t first = 0;  // `contents_` has the segment's bytes from here up to `end`.
  size_t end = 0;
  std::vector<Record> pages;
  for (size_t offset = 0; offset < size;) {
    if (end < size && end < offset + part / 2) {
      const size_t kept = end - std::min(end, offset);
      if (kept > 0) std::memmove(contents_.data(), contents_.data() + (offset - first), kept);
      first = offset;
      end = std::min(size, first + part);
      std::ranges::move(ReadWhatIsReadable(context_.device, Offset(start) + first + kept,
                                           contents_.span().subspan(kept, end - first - kept)),
                        std::back_inserter(unreadable_));
    }
    const std::optional<Bundle> bundle = DecodeBundle(
        context_.superblock, start + offset, contents_.view().substr(offset - first, end - offset));
    offset += bundle ? bundle->header.bytes : kBlockSize;
    if (!bundle) continue;
    for (const Record& record : bundle->records) {
      if (record.entry.stored != 0) pages.push_back({.page = record.page, .entry = record.entry});
    }
  }
  if (ReadsInParts()) contents_ = Buffer();
  return pages;
}

absl::StatusOr<std::vector<Record>> Evacuator::PagesInMap() {
  std::vector<Record> pages;
  for (PageId next; next < kEndOfPages;) {
    ASSIGN_OR_RETURN(const std::vector<MappedPage> mapped, journal_.ListPages(next, kEndOfPages));
    for (const auto& [page, entry] : mapped) {
      if (entry.stored != 0 && geometry().SegmentOf(entry.address()) == victim_.segment) {
        pages.push_back({.page = page, .entry = entry});
      }
    }
  }
  return pages;
}

absl::StatusOr<std::vector<Record>> Evacuator::SelectLive(std::vector<Record> pages) {
  std::ranges::sort(pages, {}, &Record::page);
  return journal_.SelectLive(pages);
}

absl::Status Evacuator::Move(absl::Span<Record> live) {
  for (const Record& page : live) {
    if (page.entry.damaged == 0) RETURN_IF_ERROR(FailureWithin(unreadable_, page.entry.extent()));
  }
  while (!live.empty()) {
    size_t count = 0;
    size_t bytes = 0;
    while (count < live.size() && bytes + live[count].entry.stored <= MaxBatchBytes(geometry())) {
      bytes += live[count++].entry.stored;
    }
    RETURN_IF_ERROR(MoveBatch(live.first(count), bytes));
    live.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status Evacuator::Gather(absl::Span<const Record> pages, char* out) const {
  std::vector<std::pair<PageEntry, char*>> copies;
  copies.reserve(pages.size());
  for (const Record& page : pages) {
    ALPHAFS_CHECK(geometry().SegmentOf(page.entry.address()) == victim_.segment);
    copies.emplace_back(page.entry, out);
    out += page.entry.stored;
  }
  if (!ReadsInParts()) {
    const Address start = geometry().Start(victim_.segment);
    for (const auto& [from, to] : copies) {
      std::memcpy(to, contents_.data() + (from.address() - start), from.stored);
    }
    return absl::OkStatus();
  }

  std::ranges::sort(copies, {}, [](const auto& copy) { return copy.first.address(); });
  std::vector<Piece> pieces;
  pieces.reserve(copies.size());
  for (const auto& [from, to] : copies) pieces.push_back({.extent = from.extent()});
  absl::Status status;
  ReadInRuns(context_.device, context_.buffers, pieces,
             {.max_bytes = kMiB, .max_gap_bytes = 128 * kKiB},
             [&](size_t i, const absl::StatusOr<absl::string_view>& stored) {
               const auto& [from, to] = copies[i];
               if (stored.ok()) {
                 CopyBytes(*stored, to);
               } else if (from.damaged != 0) {
                 std::memset(to, 0, from.stored);  // As it would be in a whole segment.
               } else {
                 status.Update(stored.status());
               }
             });
  return status;
}

absl::Status Evacuator::MoveBatch(absl::Span<Record> pages, size_t bytes) {
  RETURN_IF_ERROR(context_.writer.WaitForRoom(bytes));
  PageBatch batch{.records = pages, .payload = context_.buffers.Get(bytes)};
  char* out = batch.payload->data();
  RETURN_IF_ERROR(Gather(pages, out));
  for (Record& page : pages) {
    const absl::string_view stored(out, page.entry.stored);
    page.entry.damaged = !VerifyPage(page.page, page.entry, stored);
    if (page.entry.damaged != 0) reader_.ReportDamage(page.page).IgnoreError();
    out += stored.size();
  }
  ALPHAFS_CHECK(out == batch.payload->data() + bytes);
  std::memset(out, 0, RoundUp(bytes, kBlockSize) - bytes);

  while (!batch.records.empty()) {
    RETURN_IF_ERROR(context_.writer.WaitForRoom());
    ASSIGN_OR_RETURN(const bool moved, journal_.MovePages(victim_.stream, batch));
    if (!moved) RETURN_IF_ERROR(checkpointer_.Run());
    context_.writer.StartWriteback();
  }
  return absl::OkStatus();
}

}  // namespace alphafs
