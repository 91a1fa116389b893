// The operations on a file's size and holes. They go straight to the log, with the bundler held off
// so that no page of the file overtakes them.
#include <algorithm>
#include <cstring>
#include <string>

#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "cache/page_cache.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {

// So that the logged size does not come to cover data that is not logged.
absl::Status PageCache::LogAppendedPages(CachedFile& file,
                                         uint64_t until) ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if (file.logged.size >= until) return absl::OkStatus();
  return bundler_->FlushLocked(
      {file.ino, file.logged.size / page_size_, RoundUp(until, page_size_) / page_size_});
}

absl::Status PageCache::Reload(CachedFile& file) {
  ASSIGN_OR_RETURN(const FileRecord logged, ftl_.Stat(file.ino));
  MutexLock lock(table_->mutex);
  file.logged = logged;
  return absl::OkStatus();
}

absl::Status PageCache::Truncate(CachedFile& file, uint64_t size) {
  RETURN_IF_ERROR(ftl_.CheckWritable());
  FairLock bundling(bundler_->mutex());
  const bool grows = size > file.size;
  const PageRange beyond{file.ino, RoundUp(size, page_size_) / page_size_};
  // The log first: should that fail, the file stays as it was.
  RETURN_IF_ERROR(LogAppendedPages(file, std::min(size, file.size)));
  // To the log this would look like growth, which keeps preallocated pages.
  if (!grows && file.logged.size < size) RETURN_IF_ERROR(ftl_.Punch(beyond));
  RETURN_IF_ERROR(ftl_.Truncate(file.ino, size));
  {
    MutexLock lock(table_->mutex);
    if (!grows) {
      if (file.size > 0 || file.logged.pages > 0) ftl_.Release(table_->Drop(beyond));
      for (Frame* last : table_->SettledFrames({file.ino, size / page_size_, beyond.first})) {
        last->length = std::min<uint32_t>(last->length, size % page_size_);
        std::memset(last->data + last->length, 0, page_size_ - last->length);
      }
    }
    file.size = size;
  }
  return Reload(file);
}

absl::Status PageCache::ZeroWithinPage(CachedFile& file, uint64_t offset, uint64_t end) {
  if (offset >= end) return absl::OkStatus();
  const PageId page{file.ino, offset / page_size_};
  std::optional<uint32_t> length;
  {
    MutexLock lock(table_->mutex);
    for (const Frame* frame : table_->SettledFrames({page.ino, page.index, page.index + 1})) {
      if (frame->content == Frame::Content::kValid) length = frame->length;
    }
  }
  if (!length) {
    std::optional<PageEntry> entry;
    RETURN_IF_ERROR(ftl_.Find(page, {&entry, 1}));
    length = entry ? entry->length : 0;
  }
  // What is zeros already is left alone, so that a hole stays one.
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
    FairLock bundling(bundler_->mutex());
    // The pages to be dropped may be all that tells of the size. Held ones cannot be logged.
    RETURN_IF_ERROR(LogAppendedPages(file, file.size));
    if (file.logged.size < file.size) RETURN_IF_ERROR(ftl_.Truncate(file.ino, file.size));
    // The log first: should that fail, the older versions there must not come to light.
    RETURN_IF_ERROR(keep_space ? ftl_.Zero(whole) : ftl_.Punch(whole));
    {
      MutexLock lock(table_->mutex);
      ftl_.Release(table_->Drop(whole));
    }
    RETURN_IF_ERROR(Reload(file));
  }
  RETURN_IF_ERROR(ZeroWithinPage(file, offset, whole_from));
  return ZeroWithinPage(file, whole_until, end);
}

absl::Status PageCache::Preallocate(CachedFile& file, uint64_t offset, uint64_t bytes) {
  const PageRange range{file.ino, offset / page_size_,
                        RoundUp(offset + bytes, page_size_) / page_size_};
  // Held pages have the first right to space that has been freed, and all of it while they wait.
  RETURN_IF_ERROR(LogHeldPages());
  if (Holds(file.ino)) return Error(ENOSPC);
  FairLock bundling(bundler_->mutex());
  RETURN_IF_ERROR(bundler_->FlushLocked(range));
  RETURN_IF_ERROR(ftl_.Preallocate(range));
  {
    MutexLock lock(table_->mutex);
    for (Frame* frame : table_->SettledFrames(range)) {
      frame->mapped = true;
      frame->charge = page_size_;
    }
  }
  return Reload(file);
}

absl::StatusOr<std::optional<uint64_t>> PageCache::Seek(CachedFile& file, uint64_t offset,
                                                        bool to_data) {
  if (offset >= file.size) return std::nullopt;
  // It is never wrong to say that a file has no holes.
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
