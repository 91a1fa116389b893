#include "ftl/page_reader.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/page_codec.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxReadBytes = 2 * kMiB - 2 * kBlockSize;
// Reading over a gap this small, such as a bundle's header, costs less than another request.
constexpr uint64_t kMostGapBytes = 32 * kKiB;
constexpr uint64_t kMostLoggedDamage = 100;

uint64_t EndOf(const PageRead& page) { return page.entry->offset + page.entry->stored; }
bool HasBytes(const PageRead& page) { return page.entry && page.entry->stored != 0; }

void Decode(Journal& journal, Ino ino, PageRead& page, const char* stored) {
  const PageEntry entry = page.entry.value_or(PageEntry{});
  if (!DecodePage({ino, page.index}, entry, {stored, entry.stored},
                  {page.data, journal.geometry().page_size})) {
    page.status = ReportDamagedPage(journal, {ino, page.index});
  }
}

// Whether the pages lie in memory exactly as they do on the device.
bool CanReadInPlace(absl::Span<PageRead* const> run, uint32_t page_size) {
  const PageRead& first = *run.front();
  if (first.entry->offset % kBlockSize != 0) return false;
  if (reinterpret_cast<uintptr_t>(first.data) % kBlockSize != 0) return false;
  for (size_t i = 0; i < run.size(); ++i) {
    if (run[i]->entry->codec != 0 || run[i]->data != first.data + i * page_size ||
        run[i]->entry->offset != first.entry->offset + i * page_size) {
      return false;
    }
  }
  return true;
}

void ReadRun(Journal& journal, Ino ino, absl::Span<PageRead* const> run) {
  const uint64_t begin = RoundDown(run.front()->entry->offset, kBlockSize);
  const uint64_t bytes = RoundUp(EndOf(*run.back()), kBlockSize) - begin;
  std::shared_ptr<Buffer> buffer;
  if (!CanReadInPlace(run, journal.geometry().page_size)) buffer = journal.buffers().Get(bytes);
  char* const data = buffer ? buffer->data() : run.front()->data;

  const absl::Status status = journal.device().Read(begin, {data, bytes});
  for (PageRead* const& page : run) {
    if (status.ok()) {
      Decode(journal, ino, *page, data + (page->entry->offset - begin));
    } else if (run.size() > 1) {
      ReadRun(journal, ino, {&page, 1});  // One bad sector should not take its neighbours along.
    } else {
      page->status = Error(EIO, status.message());
    }
  }
}

void ReadFromDevice(Journal& journal, Ino ino, std::vector<PageRead*>& pages) {
  std::ranges::sort(pages, {},
                    [](const PageRead* page) -> uint64_t { return page->entry->offset; });
  for (absl::Span<PageRead* const> rest = pages; !rest.empty();) {
    size_t count = 1;
    while (count < rest.size() && rest[count]->entry->offset >= EndOf(*rest[count - 1]) &&
           rest[count]->entry->offset <= EndOf(*rest[count - 1]) + kMostGapBytes &&
           EndOf(*rest[count]) - rest[0]->entry->offset <= kMaxReadBytes) {
      ++count;
    }
    ReadRun(journal, ino, rest.first(count));
    rest.remove_prefix(count);
  }
}

}  // namespace

void ReadPages(Journal& journal, Ino ino, absl::Span<PageRead> pages) {
  const Geometry& geometry = journal.geometry();
  {
    MutexLock lock(journal.mutex());
    for (PageRead& page : pages) {
      const auto entry = journal.Find({ino, page.index});
      page.status = entry.status();
      page.entry = entry.value_or(std::nullopt);
      if (HasBytes(page)) journal.segments().EnterReader(geometry.SegmentOf(page.entry->address()));
    }
  }

  std::vector<PageRead*> on_device;
  for (PageRead& page : pages) {
    if (!HasBytes(page)) {
      Decode(journal, ino, page, nullptr);
    } else if (!journal.writer().CopyIfQueued(page.entry->address(),
                                              {page.data, page.entry->stored})) {
      on_device.push_back(&page);
    } else if (page.entry->codec == 0) {
      Decode(journal, ino, page, page.data);
    } else {
      Decode(journal, ino, page, std::string(page.data, page.entry->stored).data());
    }
  }
  ReadFromDevice(journal, ino, on_device);

  MutexLock lock(journal.mutex());
  for (const PageRead& page : pages) {
    if (HasBytes(page)) journal.segments().LeaveReader(geometry.SegmentOf(page.entry->address()));
  }
}

absl::Status ReportDamagedPage(Journal& journal, PageId page) {
  const std::string message = absl::StrCat("page ", page.index, " of inode ",
                                           static_cast<uint64_t>(page.ino), " is damaged");
  MutexLock lock(journal.mutex());
  if (++journal.counters().damaged_pages <= kMostLoggedDamage) Log(Severity::kError, message);
  return Error(EIO, message);
}

}  // namespace alphafs
