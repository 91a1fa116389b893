#include "ftl/cleaning/evacuator.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "ftl/base/check.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/page_codec.h"

namespace alphafs {
namespace {

// Each batch adds padding, which Geometry::cleaning_overhead has to cover.
size_t MaxBatchBytes(const Geometry& geometry) {
  return std::max<size_t>(4 * kMiB, geometry.segment_size / 2);
}

}  // namespace

absl::StatusOr<bool> Evacuator::Evacuate(const Victim& victim) {
  if (contents_.size() == 0) contents_ = Buffer(geometry().segment_size);
  victim_ = victim;
  unreadable_ = ReadWhatIsReadable(context_.device, Offset(geometry().Start(victim.segment)),
                                   contents_.span().first(geometry().segment_size));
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
  if (unreadable_.size() * kBlockSize == geometry().segment_size) return unreadable_.front().cause;
  ASSIGN_OR_RETURN(std::vector<Record> live, SelectLive(PagesInHeaders()));
  uint64_t found = 0;
  for (const Record& page : live) found += geometry().Footprint(page.entry.stored);
  if (found >= LiveBytes()) RETURN_IF_ERROR(Move(absl::MakeSpan(live)));
  if (LiveBytes() == 0) return absl::OkStatus();

  // A header is lost, so only the map can tell what else the segment holds.
  ASSIGN_OR_RETURN(std::vector<Record> mapped, PagesInMap());
  ASSIGN_OR_RETURN(live, SelectLive(std::move(mapped)));
  return Move(absl::MakeSpan(live));
}

absl::string_view Evacuator::StoredBytes(const PageEntry& entry) const {
  ALPHAFS_CHECK(geometry().SegmentOf(entry.address()) == victim_.segment);
  return contents_.view().substr(entry.address() - geometry().Start(victim_.segment), entry.stored);
}

std::vector<Record> Evacuator::PagesInHeaders() const {
  const absl::string_view contents = contents_.view().substr(0, geometry().segment_size);
  std::vector<Record> pages;
  ForEachBundle(context_.superblock, geometry().Start(victim_.segment), contents,
                [&](size_t /*offset*/, const Bundle& bundle) {
                  for (const Record& record : bundle.records) {
                    if (record.entry.stored != 0) pages.push_back(record);
                  }
                });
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

absl::Status Evacuator::MoveBatch(absl::Span<Record> pages, size_t bytes) {
  PageBatch batch{.records = pages, .payload = context_.buffers.Get(bytes)};
  char* out = batch.payload->data();
  for (Record& page : pages) {
    const absl::string_view stored = StoredBytes(page.entry);
    page.entry.damaged = !VerifyPage(page.page, page.entry, stored);
    if (page.entry.damaged != 0) reader_.ReportDamage(page.page).IgnoreError();
    out = std::copy(stored.begin(), stored.end(), out);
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
