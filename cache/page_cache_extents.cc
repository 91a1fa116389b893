// The operations on a file's size and holes. They go straight to the translation layer, with the
// Bundler paused so that no page of the file overtakes them.
#include <algorithm>
#include <cstring>
#include <string>

#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "cache/held_pages.h"
#include "cache/page_cache.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {

absl::Status PageCache::RefreshLoggedRecord(CachedFile& file) {
  ASSIGN_OR_RETURN(const FileRecord logged, ftl_.Stat(file.ino));
  MutexLock lock(table_->mutex);
  file.logged = logged;
  return absl::OkStatus();
}

absl::Status PageCache::Truncate(CachedFile& file, uint64_t size) {
  RETURN_IF_ERROR(ftl_.CheckWritable());
  Bundler::Pause pause(*bundler_);
  const bool grows = size > file.size;
  const PageRange beyond{file.ino, RoundUp(size, page_size_) / page_size_};
  // The log changes before the frames do, so that a failure leaves the file as it was.
  RETURN_IF_ERROR(bundler_->FlushAppendsWhilePaused(file, std::min(size, file.size)));
  // If the logged size is smaller, the translation layer takes this for growth, and would keep the
  // preallocated pages beyond the new size.
  if (!grows && file.logged.size < size) RETURN_IF_ERROR(ftl_.Punch(beyond));
  RETURN_IF_ERROR(ftl_.Truncate(file.ino, size));
  {
    MutexLock lock(table_->mutex);
    if (!grows) {
      if (file.size > 0 || file.logged.pages > 0) ftl_.Release(table_->Drop(beyond, lock));
      const PageRange cut_page{file.ino, size / page_size_, beyond.first};  // May be empty.
      for (Frame* last : table_->FramesAfterLoading(cut_page, lock)) {
        last->length = std::min<uint32_t>(last->length, size % page_size_);
        std::memset(last->data + last->length, 0, page_size_ - last->length);
      }
    }
    file.size = size;
  }
  return RefreshLoggedRecord(file);
}

absl::Status PageCache::ZeroWithinPage(CachedFile& file, uint64_t offset, uint64_t end) {
  if (offset >= end) return absl::OkStatus();
  const PageId page{file.ino, offset / page_size_};
  std::optional<uint32_t> length;
  {
    MutexLock lock(table_->mutex);
    const PageRange range{page.ino, page.index, page.index + 1};
    for (const Frame* frame : table_->FramesAfterLoading(range, lock)) {
      if (frame->content == Frame::Content::kValid) length = frame->length;
    }
  }
  if (!length) {
    std::optional<PageEntry> entry;
    RETURN_IF_ERROR(ftl_.Find(page, {&entry, 1}));
    length = entry ? entry->length : 0;
  }
  // Bytes that are zeros already are not written, so that a hole stays a hole.
  end = std::min(end, page.index * page_size_ + *length);
  if (offset >= end) return absl::OkStatus();
  return Write(file, offset, std::string(end - offset, '\0')).status();
}

absl::Status PageCache::Punch(CachedFile& file, uint64_t offset, uint64_t bytes) {
  return Erase(file, offset, bytes, /*keep_space=*/false);
}

absl::Status PageCache::Zero(CachedFile& file, uint64_t offset, uint64_t bytes) {
  return Erase(file, offset, bytes, /*keep_space=*/true);
}

absl::Status PageCache::Erase(CachedFile& file, uint64_t offset, uint64_t bytes, bool keep_space) {
  RETURN_IF_ERROR(ftl_.CheckWritable());
  const uint64_t end = offset + bytes;
  const uint64_t whole_from = std::min(RoundUp(offset, page_size_), end);
  const uint64_t whole_until = std::max(RoundDown(end, page_size_), whole_from);
  if (whole_from < whole_until) {
    const PageRange whole{file.ino, whole_from / page_size_, whole_until / page_size_};
    Bundler::Pause pause(*bundler_);
    // The pages to be dropped may be the only record of the file's size, so the size is logged
    // first: with the appended pages, or by a truncation where those are held.
    RETURN_IF_ERROR(bundler_->FlushAppendsWhilePaused(file, file.size));
    if (file.logged.size < file.size) RETURN_IF_ERROR(ftl_.Truncate(file.ino, file.size));
    // The log changes before the frames go, so that a failure does not expose the pages' old data.
    RETURN_IF_ERROR(keep_space ? ftl_.Zero(whole) : ftl_.Punch(whole));
    {
      MutexLock lock(table_->mutex);
      ftl_.Release(table_->Drop(whole, lock));
    }
    RETURN_IF_ERROR(RefreshLoggedRecord(file));
  }
  RETURN_IF_ERROR(ZeroWithinPage(file, offset, whole_from));
  return ZeroWithinPage(file, whole_until, end);
}

absl::Status PageCache::Preallocate(CachedFile& file, uint64_t offset, uint64_t bytes) {
  const PageRange range{file.ino, offset / page_size_,
                        RoundUp(offset + bytes, page_size_) / page_size_};
  // Space that has been freed goes to held pages first, and a file that still has any gets no more.
  RETURN_IF_ERROR(LogHeldPages(*table_, *bundler_, ftl_));
  if (HasHeldPages(file.ino)) return Error(ENOSPC);
  Bundler::Pause pause(*bundler_);
  RETURN_IF_ERROR(bundler_->FlushWhilePaused(range));
  RETURN_IF_ERROR(ftl_.Preallocate(range));
  {
    MutexLock lock(table_->mutex);
    for (Frame* frame : table_->FramesAfterLoading(range, lock)) {
      frame->in_page_map = true;
      frame->charge = page_size_;
    }
  }
  return RefreshLoggedRecord(file);
}

absl::StatusOr<std::optional<uint64_t>> PageCache::Seek(CachedFile& file, uint64_t offset,
                                                        bool to_data) {
  if (offset >= file.size) return std::nullopt;
  // Only the page map is searched. If a page cannot be logged, the file is reported to have no
  // holes, which is always allowed.
  if (!Flush(file.ino).ok()) return to_data ? offset : file.size;

  const PageRange rest{file.ino, offset / page_size_, RoundUp(file.size, page_size_) / page_size_};
  PageIndex found = to_data ? rest.end : rest.first;
  RETURN_IF_ERROR(ftl_.ForEachPage(rest, [&](PageIndex index, const PageEntry& entry) {
    if (to_data) {
      if (!entry.unwritten()) found = index;
      return entry.unwritten();
    }
    if (index != found || entry.unwritten()) return false;
    ++found;
    return true;
  }));
  if (to_data && found == rest.end) return std::nullopt;
  return std::clamp(found * page_size_, offset, file.size);
}

}  // namespace alphafs
