// What the cache does about a volume that is short of space.
#include <algorithm>

#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "cache/page_cache.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

constexpr uint64_t kPagesAtOnce = 256;

}  // namespace

absl::StatusOr<SpaceNeeded> PageCache::SpaceFor(CachedFile& file, uint64_t offset, uint64_t bytes) {
  SpaceNeeded needed;
  const uint64_t end = offset + bytes;
  const PageIndex end_page = bytes == 0 ? 0 : RoundUp(end, page_size_) / page_size_;
  for (PageIndex first = offset / page_size_; first < end_page; first += kPagesAtOnce) {
    std::vector<std::optional<PageEntry>> entries(std::min(kPagesAtOnce, end_page - first));
    RETURN_IF_ERROR(ftl_.Find({file.ino, first}, absl::MakeSpan(entries)));
    std::vector<Frame> pages(entries.size());
    for (size_t i = 0; i < pages.size(); ++i) pages[i].Adopt(entries[i], ftl_.geometry());
    {
      MutexLock lock(table_->mutex);
      for (const Frame* frame : table_->SettledFrames({file.ino, first, first + pages.size()})) {
        if (frame->dirty_in != nullptr) pages[frame->page.index - first] = *frame;
      }
    }
    for (size_t i = 0; i < pages.size(); ++i) {
      const uint64_t start = (first + i) * page_size_;
      const uint32_t length = std::min<uint64_t>(page_size_, end - start);
      const uint32_t more = pages[i].Shortfall(std::max(length, pages[i].length), ftl_.geometry());
      needed.bytes += more;
      needed.for_new_data |= more > 0 && (!pages[i].mapped || start + length > file.size);
    }
  }
  return needed;
}

bool PageCache::StageHeldPages() {
  table_->mutex.AssertHeld();
  bool staged = false;
  while (!table_->held().empty()) {
    Frame& frame = *table_->held().begin()->second;
    const uint32_t more = frame.Shortfall(frame.length, ftl_.geometry());
    if (!ftl_.Reserve(more, Claim::kAccepted)) break;
    frame.reserved += more;
    table_->MarkDirty(frame, *frame.dirty_in);
    table_->Stage({frame.page.ino, frame.page.index, frame.page.index + 1});
    staged = true;
  }
  return staged;
}

// Logging a page that compresses gives back some of its space, which may make room for more.
absl::Status PageCache::LogHeldPages() {
  for (bool first = true;; first = false) {
    {
      MutexLock lock(table_->mutex);
      if (table_->held().empty() || (!StageHeldPages() && !first)) return absl::OkStatus();
    }
    RETURN_IF_ERROR(bundler_->FlushOlderThan(Clock::time_point::max()));
  }
}

absl::Status PageCache::StillHeld() {
  return Error(ENOSPC, "the volume is full, and some written pages are only in memory");
}

bool PageCache::Holds(Ino ino) {
  MutexLock lock(table_->mutex);
  return table_->Holds(ino);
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
