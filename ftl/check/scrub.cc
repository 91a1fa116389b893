#include "ftl/check/scrub.h"

#include <algorithm>
#include <string>
#include <vector>

#include "ftl/base/status.h"
#include "ftl/format/page_codec.h"
#include "ftl/journal.h"

namespace alphafs {
namespace {

using MappedPage = PageMap::MappedPage;

// This many pages are read in the order of the device, whatever files they belong to.
constexpr size_t kPagesPerRound = 512 * 1024;
constexpr uint64_t kMostRunBytes = kMiB;
constexpr uint64_t kMostGapBytes = 128 * kKiB;

uint64_t StartOf(const MappedPage& page) { return page.second.offset; }
uint64_t EndOf(const MappedPage& page) { return StartOf(page) + page.second.stored; }

absl::StatusOr<std::vector<MappedPage>> NextRound(Journal& journal, PageId& next) {
  std::vector<MappedPage> round;
  while (next < kEndOfPages && round.size() < kPagesPerRound) {
    MutexLock lock(journal.mutex());
    ASSIGN_OR_RETURN(const auto pages, journal.state().pages().List(next, kEndOfPages));
    std::ranges::copy_if(pages, std::back_inserter(round),
                         [](const MappedPage& page) { return page.second.stored != 0; });
  }
  std::ranges::sort(round, {}, StartOf);
  return round;
}

// The first of `pages` and those that one request can fetch along with it.
absl::Span<const MappedPage> FirstRun(absl::Span<const MappedPage> pages) {
  size_t count = 1;
  while (count < pages.size() && StartOf(pages[count]) >= EndOf(pages[count - 1]) &&
         StartOf(pages[count]) <= EndOf(pages[count - 1]) + kMostGapBytes &&
         EndOf(pages[count]) - StartOf(pages[0]) <= kMostRunBytes) {
    ++count;
  }
  return pages.first(count);
}

void ScrubRun(Ftl& ftl, absl::Span<const MappedPage> run, absl::btree_map<Ino, Damage>& damaged) {
  const uint64_t begin = RoundDown(StartOf(run.front()), kBlockSize);
  const uint64_t bytes = RoundUp(EndOf(run.back()), kBlockSize) - begin;
  const std::shared_ptr<Buffer> buffer = ftl.journal().buffers().Get(bytes);
  const bool fetched = ftl.journal().device().Read(begin, buffer->span().first(bytes)).ok();
  std::string contents(ftl.geometry().page_size, '\0');
  for (const auto& [page, entry] : run) {
    const absl::string_view stored = buffer->view().substr(entry.offset - begin, entry.stored);
    if (fetched && DecodePage(page, entry, stored, absl::MakeSpan(contents))) continue;
    // It may only be next to a bad sector or, if the volume is being written, queued or moved.
    if (!fetched || !ftl.journal().options().read_only) {
      PageRead read{.index = page.index, .data = contents.data()};
      ftl.Read(page.ino, {&read, 1});
      if (read.status.ok()) continue;
    }
    Damage& damage = damaged[page.ino];
    ++damage.pages;
    damage.first = std::min(damage.first, page.index);
  }
}

}  // namespace

absl::StatusOr<absl::btree_map<Ino, Damage>> Scrub(const Inspection& inspection,
                                                   const PageTotals& totals) {
  absl::btree_map<Ino, Damage> damaged;
  uint64_t done = 0;
  for (PageId next; next < kEndOfPages;) {
    ASSIGN_OR_RETURN(const auto round, NextRound(inspection.ftl().journal(), next));
    for (absl::Span<const MappedPage> rest = round; !rest.empty();) {
      inspection.Report("Reading every page", done, totals.stored_bytes);
      const absl::Span<const MappedPage> run = FirstRun(rest);
      ScrubRun(inspection.ftl(), run, damaged);
      for (const MappedPage& page : run) done += page.second.stored;
      rest.remove_prefix(run.size());
    }
  }
  return damaged;
}

}  // namespace alphafs
