// The queries that let a caller deal with a volume that is short of space.
#include <algorithm>

#include "cache/frame_table.h"
#include "cache/page_cache.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

constexpr uint64_t kPagesPerLookup = 256;

}  // namespace

absl::StatusOr<SpaceNeeded> PageCache::SpaceFor(CachedFile& file, uint64_t offset, uint64_t bytes) {
  SpaceNeeded needed;
  const uint64_t end = offset + bytes;
  const PageIndex end_page = bytes == 0 ? 0 : RoundUp(end, page_size_) / page_size_;
  for (PageIndex first = offset / page_size_; first < end_page; first += kPagesPerLookup) {
    std::vector<std::optional<PageEntry>> entries(std::min(kPagesPerLookup, end_page - first));
    RETURN_IF_ERROR(ftl_.Find({file.ino, first}, absl::MakeSpan(entries)));
    // Scratch frames, which hold the accounts of each page: the map's, or those of a dirty frame.
    std::vector<Frame> pages(entries.size());
    for (size_t i = 0; i < pages.size(); ++i) pages[i].SetMapEntry(entries[i], ftl_.geometry());
    {
      MutexLock lock(table_->mutex);
      const PageRange range{file.ino, first, first + pages.size()};
      for (const Frame* frame : table_->FramesAfterLoading(range, lock)) {
        if (frame->dirty()) pages[frame->page.index - first] = *frame;
      }
    }
    for (size_t i = 0; i < pages.size(); ++i) {
      const Frame& page = pages[i];
      const uint64_t start = (first + i) * page_size_;
      const uint32_t length = std::min<uint64_t>(page_size_, end - start);
      const uint32_t space = page.SpaceToReserve(std::max(length, page.length), ftl_.geometry());
      needed.bytes += space;
      needed.for_new_data |= space > 0 && (!page.in_page_map || start + length > file.size);
    }
  }
  return needed;
}

bool PageCache::HasHeldPages(Ino ino) {
  MutexLock lock(table_->mutex);
  return table_->HasHeldPages(ino);
}

std::vector<std::pair<Ino, uint64_t>> PageCache::HeldFiles() {
  MutexLock lock(table_->mutex);
  std::vector<std::pair<Ino, uint64_t>> files;
  for (const auto& [page, frame] : table_->held()) {
    if (files.empty() || files.back().first != page.ino) files.emplace_back(page.ino, 0);
    files.back().second += frame->length;
  }
  return files;
}

}  // namespace alphafs
