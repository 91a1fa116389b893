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

absl::StatusOr<bool> Evacuator::Evacuate(SegmentId segment, int stream) {
  const Geometry& geometry = journal_.geometry();
  if (contents_.size() == 0) contents_ = Buffer(geometry.segment_size);
  segment_ = segment;
  stream_ = stream;
  unreadable_ = ReadWhatIsReadable(journal_.device(), Offset(geometry.Start(segment)),
                                   contents_.span().first(geometry.segment_size));
  const absl::Status status = MoveAll();
  RETURN_IF_ERROR(journal_.health().failure());

  const std::string name = absl::StrCat("segment ", static_cast<uint32_t>(segment));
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
  MutexLock lock(journal_.mutex());
  journal_.segments().SetAside(segment);
  return false;
}

absl::Status Evacuator::MoveAll() {
  const Geometry& geometry = journal_.geometry();
  if (unreadable_.size() * kBlockSize == geometry.segment_size) return unreadable_.front().cause;
  ASSIGN_OR_RETURN(std::vector<Record> live, Live(PagesInHeaders()));
  uint64_t found = 0;
  for (const Record& page : live) found += geometry.Footprint(page.entry.stored);
  if (found >= LiveBytes()) RETURN_IF_ERROR(Move(absl::MakeSpan(live)));
  if (LiveBytes() == 0) return absl::OkStatus();
  // A header is lost, so only a search of the whole map finds all the pages.
  ASSIGN_OR_RETURN(std::vector<Record> mapped, PagesInMap());
  ASSIGN_OR_RETURN(live, Live(std::move(mapped)));
  return Move(absl::MakeSpan(live));
}

uint32_t Evacuator::LiveBytes() {
  MutexLock lock(journal_.mutex());
  return journal_.segments()[segment_].live_bytes;
}

absl::string_view Evacuator::StoredBytes(const PageEntry& entry) const {
  return contents_.view().substr(entry.address() - journal_.geometry().Start(segment_),
                                 entry.stored);
}

std::vector<Record> Evacuator::PagesInHeaders() const {
  const absl::string_view contents = contents_.view().substr(0, journal_.geometry().segment_size);
  std::vector<Record> pages;
  for (size_t offset = 0; offset < contents.size();) {
    const std::optional<Bundle> bundle =
        DecodeBundle(journal_.superblock(), journal_.geometry().Start(segment_) + offset,
                     contents.substr(offset));
    offset += bundle ? bundle->header.bytes : kBlockSize;
    if (!bundle) continue;
    for (const Record& record : bundle->records) {
      if (record.entry.stored != 0) pages.push_back(record);
    }
  }
  return pages;
}

absl::StatusOr<std::vector<Record>> Evacuator::PagesInMap() {
  std::vector<Record> pages;
  for (PageId next; next < kEndOfPages;) {
    MutexLock lock(journal_.mutex());
    ASSIGN_OR_RETURN(const auto mapped, journal_.state().pages().List(next, kEndOfPages));
    for (const auto& [page, entry] : mapped) {
      if (entry.stored != 0 && journal_.geometry().SegmentOf(entry.address()) == segment_) {
        pages.push_back({.page = page, .entry = entry});
      }
    }
  }
  return pages;
}

absl::StatusOr<std::vector<Record>> Evacuator::Live(std::vector<Record> pages) {
  std::ranges::sort(pages, {}, &Record::page);
  std::vector<Record> live;
  for (size_t first = 0; first < pages.size(); first += kPagesPerLock) {
    MutexLock lock(journal_.mutex());
    for (const Record& page : absl::MakeSpan(pages).subspan(first, kPagesPerLock)) {
      ASSIGN_OR_RETURN(const std::optional<PageEntry> entry, journal_.Find(page.page));
      if (StillAt(entry, page.entry)) live.push_back({.page = page.page, .entry = *entry});
    }
  }
  return live;
}

absl::Status Evacuator::Move(absl::Span<Record> live) {
  for (const Record& page : live) {
    if (page.entry.damaged != 0) continue;
    RETURN_IF_ERROR(FailureWithin(unreadable_, {page.entry.offset, page.entry.stored}));
  }

  while (!live.empty()) {
    size_t count = 0;
    size_t bytes = 0;
    while (count < live.size() && bytes + live[count].entry.stored <= kMostBundleBytes) {
      bytes += live[count++].entry.stored;
    }
    RETURN_IF_ERROR(MoveBundle(live.first(count), bytes));
    live.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status Evacuator::MoveBundle(absl::Span<Record> pages, size_t bytes) {
  PageBatch batch{.records = pages, .payload = journal_.buffers().Get(bytes)};
  char* out = batch.payload->data();
  for (Record& page : pages) {
    const absl::string_view stored = StoredBytes(page.entry);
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
    RETURN_IF_ERROR(journal_.AppendPages(stream_, batch));
    journal_.writer().Kick();
  }
  return absl::OkStatus();
}

}  // namespace alphafs
