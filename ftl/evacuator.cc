#include "ftl/evacuator.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/page_codec.h"
#include "ftl/page_reader.h"

namespace alphafs {
namespace {

constexpr size_t kMostBundleBytes = 2 * kMiB;
constexpr size_t kPagesPerLock = 256;

bool StillAt(const std::optional<PageEntry>& current, const PageEntry& seen) {
  return current && current->stored != 0 && current->offset == seen.offset;
}

}  // namespace

absl::Status Evacuator::Evacuate(SegmentId segment, int stream) {
  const Geometry& geometry = journal_.geometry();
  if (contents_.size() == 0) contents_ = Buffer(geometry.segment_size);
  absl::Status status = journal_.device().Read(Offset(geometry.Start(segment)),
                                               contents_.span().first(geometry.segment_size));
  if (status.ok()) status = MoveLive(PagesInHeaders(segment), segment, stream);
  if (status.ok() && !IsEmptied(segment)) {
    // A header is damaged, so only a search of the whole map finds the rest.
    absl::StatusOr<std::vector<Record>> rest = PagesInMap(segment);
    status = rest.ok() ? MoveLive(*std::move(rest), segment, stream) : rest.status();
  }
  RETURN_IF_ERROR(journal_.health().failure());
  if (IsEmptied(segment)) return absl::OkStatus();

  // The fault may pass, so nothing is given up: it is tried again when no other will do.
  Log(Severity::kWarning,
      absl::StrCat("segment ", static_cast<uint32_t>(segment), " cannot be cleaned: ",
                   status.ok() ? "its count of live bytes is wrong" : status.message(),
                   "; run 'alphafs check --scrub' after unmounting"));
  MutexLock lock(journal_.mutex());
  journal_.segments().MarkUnreadable(segment);
  return absl::OkStatus();
}

bool Evacuator::IsEmptied(SegmentId segment) {
  MutexLock lock(journal_.mutex());
  return journal_.segments()[segment].live_bytes == 0;
}

std::vector<Record> Evacuator::PagesInHeaders(SegmentId segment) const {
  const absl::string_view contents = contents_.view().substr(0, journal_.geometry().segment_size);
  std::vector<Record> pages;
  for (size_t offset = 0; offset < contents.size();) {
    const std::optional<Bundle> bundle =
        DecodeBundle(journal_.superblock(), journal_.geometry().Start(segment) + offset,
                     contents.substr(offset));
    offset += bundle ? bundle->header.bytes : kBlockSize;
    if (!bundle) continue;
    for (const Record& record : bundle->records) {
      if (record.entry.stored != 0) pages.push_back(record);
    }
  }
  return pages;
}

absl::StatusOr<std::vector<Record>> Evacuator::PagesInMap(SegmentId segment) {
  std::vector<Record> pages;
  for (PageId next; next < kEndOfPages;) {
    MutexLock lock(journal_.mutex());
    ASSIGN_OR_RETURN(const auto mapped, journal_.state().pages().List(next, kEndOfPages));
    for (const auto& [page, entry] : mapped) {
      if (entry.stored != 0 && journal_.geometry().SegmentOf(entry.address()) == segment) {
        pages.push_back({.page = page, .entry = entry});
      }
    }
  }
  return pages;
}

absl::Status Evacuator::MoveLive(std::vector<Record> pages, SegmentId segment, int stream) {
  std::ranges::sort(pages, {}, &Record::page);
  std::vector<Record> live;
  for (size_t first = 0; first < pages.size(); first += kPagesPerLock) {
    MutexLock lock(journal_.mutex());
    for (const Record& page : absl::MakeSpan(pages).subspan(first, kPagesPerLock)) {
      ASSIGN_OR_RETURN(const std::optional<PageEntry> entry, journal_.Find(page.page));
      if (StillAt(entry, page.entry)) live.push_back({.page = page.page, .entry = *entry});
    }
  }

  for (absl::Span<Record> rest = absl::MakeSpan(live); !rest.empty();) {
    size_t count = 0;
    size_t bytes = 0;
    while (count < rest.size() && bytes + rest[count].entry.stored <= kMostBundleBytes) {
      bytes += rest[count++].entry.stored;
    }
    RETURN_IF_ERROR(MoveBundle(rest.first(count), bytes, segment, stream));
    rest.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status Evacuator::MoveBundle(absl::Span<Record> pages, size_t bytes, SegmentId segment,
                                   int stream) {
  PageBatch batch{.records = pages, .payload = journal_.buffers().Get(bytes)};
  char* out = batch.payload->data();
  for (Record& page : pages) {
    const absl::string_view stored = contents_.view().substr(
        page.entry.address() - journal_.geometry().Start(segment), page.entry.stored);
    page.entry.damaged = !VerifyPage(page.page, page.entry, stored);
    if (page.entry.damaged != 0) ReportDamagedPage(journal_, page.page).IgnoreError();
    out = std::copy(stored.begin(), stored.end(), out);
  }
  std::memset(out, 0, RoundUp(bytes, kBlockSize) - bytes);

  while (!batch.records.empty()) {
    RETURN_IF_ERROR(journal_.writer().WaitForRoom());
    MutexLock lock(journal_.mutex());
    // Users have gone on meanwhile. What they overwrote must not come back, nor what they cut off.
    for (Record& page : batch.records) {
      ASSIGN_OR_RETURN(const auto entry, journal_.state().pages().Get(page.page));
      page.type = StillAt(entry, page.entry) ? RecordType::kMove : RecordType::kGap;
      if (page.type == RecordType::kGap) continue;
      page.entry.length = entry->length;
      page.entry.reserved = entry->reserved;
    }
    RETURN_IF_ERROR(journal_.AppendPages(stream, batch));
    journal_.writer().Kick();
  }
  return absl::OkStatus();
}

}  // namespace alphafs
