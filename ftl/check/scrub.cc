#include "ftl/check/scrub.h"

#include <algorithm>
#include <vector>

#include "ftl/base/status.h"
#include "ftl/parts.h"

namespace alphafs {
namespace {

// This many pages are sorted and read in the order of the device, whatever files they belong to.
constexpr size_t kPagesPerRound = 512 * 1024;
constexpr size_t kPagesPerReport = 4096;

// The next pages that have stored bytes or are lost, sorted by address.
absl::StatusOr<std::vector<MappedPage>> NextRound(Journal& journal, PageId& next) {
  std::vector<MappedPage> round;
  while (next < kEndOfPages && round.size() < kPagesPerRound) {
    ASSIGN_OR_RETURN(const std::vector<MappedPage> pages, journal.ListPages(next, kEndOfPages));
    std::ranges::copy_if(pages, std::back_inserter(round), [](const MappedPage& page) {
      return page.entry.stored != 0 || page.entry.lost();
    });
  }
  std::ranges::sort(round, {}, [](const MappedPage& page) { return page.entry.address(); });
  return round;
}

bool IsPatchedWhole(Journal& journal, PageId page) {
  bool whole = false;
  journal.Audit([&](State& state) {
    const PatchedPage* patched = state.patches().Find(page);
    whole = patched != nullptr && patched->complete;
  });
  return whole;
}

}  // namespace

absl::StatusOr<absl::btree_map<Ino, Damage>> Scrub(const Inspection& inspection,
                                                   const PageTotals& totals) {
  FtlParts& parts = PartsOf(inspection.ftl());
  absl::btree_map<Ino, Damage> damaged;
  const auto note_damage = [&](PageId page) {
    Damage& damage = damaged[page.ino];
    ++damage.pages;
    damage.first = std::min(damage.first, page.index);
  };
  uint64_t done = 0;
  for (PageId next; next < kEndOfPages;) {
    ASSIGN_OR_RETURN(std::vector<MappedPage> round, NextRound(parts.journal, next));
    for (const auto& [page, entry] : round) {
      if (entry.lost() && !IsPatchedWhole(parts.journal, page)) note_damage(page);
    }
    std::erase_if(round, [](const MappedPage& page) { return page.entry.lost(); });
    for (size_t first = 0; first < round.size(); first += kPagesPerReport) {
      inspection.Report("Reading every page", done, totals.stored_bytes);
      const auto pages = absl::MakeConstSpan(round).subspan(first, kPagesPerReport);
      parts.reader.Verify(pages, note_damage);
      for (const MappedPage& page : pages) done += page.entry.stored;
    }
  }
  return damaged;
}

}  // namespace alphafs
