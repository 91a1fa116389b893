// Opening, reading, writing and flushing files.
#include "cache/page_cache.h"

#include <malloc.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "cache/held_pages.h"
#include "cache/housekeeper.h"
#include "cache/loader.h"
#include "cache/read_ahead.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

using Frames = absl::InlinedVector<Frame*, 8>;

// Requires `bytes` > 0.
PageSpan PagesTouched(uint64_t offset, uint64_t bytes, uint32_t page_size) {
  return {offset / page_size, (offset + bytes - 1) / page_size + 1};
}

// Requests `pages` from the pager, which may evict others, and returns their frames pinned.
Frames BeginRequest(FrameTable& table, Housekeeper& housekeeper, const CachedFile& file,
                    PageSpan pages, Access access) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex) {
  housekeeper.NoteRequest(table);
  Frames frames;
  frames.reserve(pages.end - pages.first);
  for (PageIndex index = pages.first; index < pages.end; ++index) {
    frames.push_back(&table.Request(file, index, access));
  }
  return frames;
}

// Unpins `frames`, and starts the work that the request has caused: fitting the cache's memory, and
// logging the pages that were staged.
void EndRequest(FrameTable& table, Housekeeper& housekeeper, Bundler& bundler, const Frames& frames,
                MutexLock& lock) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex) {
  for (Frame* frame : frames) table.Unpin(*frame);
  housekeeper.NoteRequest(table);
  if (table.LimitFellSinceLastCall() || table.WantsMemory()) housekeeper.RequestMemoryFit();
  bundler.DispatchFullBundles(table, lock);
}

// The `bytes` bytes that start `skip` bytes into the first frame. Frames that are adjacent in
// memory share one piece.
absl::InlinedVector<iovec, 8> ToIovecs(const Frames& frames, size_t skip, size_t bytes,
                                       uint32_t page_size) {
  absl::InlinedVector<iovec, 8> pieces;
  const char* last_end = nullptr;
  for (const Frame* frame : frames) {
    const size_t length = std::min(page_size - skip, bytes);
    if (frame->data != last_end) pieces.push_back({frame->data + skip, 0});
    pieces.back().iov_len += length;
    last_end = frame->data + page_size;
    bytes -= length;
    skip = 0;
  }
  return pieces;
}

// Copies `bytes` into the pinned `frames` and marks them dirty, page by page for as long as space
// can be reserved or the page can be held. Returns the number of bytes copied.
size_t CopyIntoFrames(FrameTable& table, Ftl& ftl, CachedFile& file, const Frames& frames,
                      uint64_t offset, absl::string_view bytes, Claim claim, WhenFull when_full,
                      MutexLock& lock) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex) {
  const uint32_t page_size = table.page_size();
  size_t written = 0;
  for (Frame* frame : frames) {
    while (frame->logging) table.WaitForIo(lock);
    const size_t start = (offset + written) % page_size;
    const size_t count = std::min(page_size - start, bytes.size() - written);
    const uint32_t length = std::max<size_t>(frame->length, start + count);

    const bool overwrites = frame->in_page_map && offset + written + count <= file.size;
    const uint32_t space = frame->SpaceToReserve(length, ftl.geometry());
    if (ftl.Reserve(space, overwrites ? std::max(claim, Claim::kOverwrite) : claim)) {
      frame->reserved += space;
      table.MarkDirty(*frame, file);
    } else if (when_full == WhenFull::kStop || !table.MarkHeld(*frame, file)) {
      break;
    }

    // A frame was left unloaded only if the write starts at its first byte and no data follows.
    if (std::exchange(frame->content, Frame::Content::kValid) != Frame::Content::kValid) {
      std::memset(frame->data + count, 0, page_size - count);
      frame->changed = kAllSlices;
    }
    frame->changed = AddChangedSlices(frame->changed, {frame->data, page_size}, start,
                                      bytes.substr(written, count));
    std::memcpy(frame->data + start, bytes.data() + written, count);
    frame->length = length;
    written += count;
    if (offset + written > file.size) file.size = offset + written;
  }
  return written;
}

}  // namespace

PageCache::PageCache(Ftl& ftl, const CacheConfig& config, bool background)
    : ftl_(ftl),
      page_size_(ftl.geometry().page_size),
      table_(std::make_unique<FrameTable>(config, page_size_)),
      bundler_(std::make_unique<Bundler>(*table_, ftl, background)),
      read_ahead_(std::make_unique<ReadAhead>(*table_, ftl, background)),
      housekeeper_(std::make_unique<Housekeeper>(*table_, *bundler_, ftl, background)) {}

PageCache::~PageCache() = default;

absl::Status PageCache::WhileWritesWait(absl::FunctionRef<absl::Status()> work) {
  const WriterLock lock(writes_mutex_);
  return work();
}

void PageCache::Closer::operator()(CachedFile* file) const {
  MutexLock lock(cache->table_->mutex);
  cache->table_->CloseFile(*file);
}

absl::StatusOr<PageCache::File> PageCache::Open(Ino ino, absl::string_view tenant) {
  File file(nullptr, Closer{this});
  {
    MutexLock lock(table_->mutex);
    housekeeper_->CatchUp(*table_);  // A tenant that has long been idle may give up its place.
    file.reset(&table_->OpenFile(ino, tenant));
    if (file->loaded) return file;
  }
  ASSIGN_OR_RETURN(const FileRecord logged, ftl_.Stat(ino));
  MutexLock lock(table_->mutex);
  if (!std::exchange(file->loaded, true)) {
    file->logged = logged;
    file->size = logged.size;
  }
  return file;
}

absl::StatusOr<FileRecord> PageCache::Stat(Ino ino) {
  {
    MutexLock lock(table_->mutex);
    if (const CachedFile* file = table_->FindFile(ino)) {
      return FileRecord{file->size, file->logged.pages + file->new_pages};
    }
  }
  return ftl_.Stat(ino);
}

absl::Status PageCache::Read(CachedFile& file, uint64_t offset, size_t bytes, Sink sink) {
  bytes = offset < file.size ? std::min<uint64_t>(bytes, file.size - offset) : 0;
  if (bytes == 0) {
    sink({});
    return absl::OkStatus();
  }
  const PageSpan pages = PagesTouched(offset, bytes, page_size_);
  MutexLock lock(table_->mutex);
  const Frames frames = BeginRequest(*table_, *housekeeper_, file, pages, Access::kRead);
  read_ahead_->OnRead(*table_, file, pages);
  const bool missed = frames.back()->content == Frame::Content::kNone;
  absl::Status status = LoadFrames(*table_, ftl_, frames, lock);
  if (status.ok()) {
    if (missed) read_ahead_->OnMiss(*table_, file, pages.end - 1, lock);
    MutexUnlock unlock(table_->mutex, lock);
    sink(ToIovecs(frames, offset % page_size_, bytes, page_size_));
  }
  EndRequest(*table_, *housekeeper_, *bundler_, frames, lock);
  return status;
}

absl::StatusOr<size_t> PageCache::Write(CachedFile& file, uint64_t offset, absl::string_view bytes,
                                        Claim claim, WhenFull when_full) {
  RETURN_IF_ERROR(ftl_.CheckWritable());
  if (bytes.empty()) return 0;
  const uint64_t end = offset + bytes.size();
  const PageSpan pages = PagesTouched(offset, bytes.size(), page_size_);
  const ReaderLock writing(writes_mutex_);
  MutexLock lock(table_->mutex);
  if (table_->accepted_pages() > ftl_.max_dirty_pages()) {
    MutexUnlock unlock(table_->mutex, lock);
    FlushAll().IgnoreError();  // The write finds out whether there is room.
  }
  const Frames frames = BeginRequest(*table_, *housekeeper_, file, pages, Access::kWrite);

  // Only the first and the last page can keep some of their old bytes, and so need to be read.
  Frames partial;
  if (offset % page_size_ != 0) partial.push_back(frames.front());
  if (end % page_size_ != 0 && end < file.size && (partial.empty() || frames.size() > 1)) {
    partial.push_back(frames.back());
  }
  absl::Status status = LoadFrames(*table_, ftl_, partial, lock);
  if (status.ok()) status = LoadMapEntries(*table_, ftl_, frames, lock);

  StageHeldPages(*table_, ftl_);  // Space that has been freed goes to them before this write.
  size_t written = 0;
  if (status.ok()) {
    written = CopyIntoFrames(*table_, ftl_, file, frames, offset, bytes, claim, when_full, lock);
  }

  // A sequential writer is unlikely to return to its pages, so they need not wait for eviction.
  const PageSpan behind = file.write_stream.OnWrite(offset, written, page_size_, table_->alpha());
  if (behind.first < behind.end && table_->config().dirty_expire.count() != 0) {
    table_->Stage({file.ino, behind.first, behind.end});
  }
  EndRequest(*table_, *housekeeper_, *bundler_, frames, lock);
  RETURN_IF_ERROR(status);
  if (written == 0) return Error(ENOSPC);
  return written;
}

absl::Status PageCache::Flush(Ino ino) {
  return FlushWithHeldPages(*table_, *bundler_, ftl_, ino, [&] { return bundler_->Flush({ino}); });
}

absl::Status PageCache::Sync(Ino ino) {
  return FlushWithHeldPages(*table_, *bundler_, ftl_, ino, [&] { return bundler_->Sync({ino}); });
}

absl::Status PageCache::FlushAll() {
  return FlushWithHeldPages(*table_, *bundler_, ftl_, {}, [&] { return bundler_->FlushAll(); });
}

absl::Status PageCache::PlaceAll() {
  return FlushWithHeldPages(*table_, *bundler_, ftl_, {}, [&] { return bundler_->PlaceAll(); });
}

absl::Status PageCache::FlushAndEvictAll() {
  RETURN_IF_ERROR(PlaceAll());
  housekeeper_->EvictAll();
  return absl::OkStatus();
}

void PageCache::Reconfigure(const CacheConfig& config) {
  {
    MutexLock lock(table_->mutex);
    table_->Reconfigure(config);
  }
  housekeeper_->NoteReconfigured();
  housekeeper_->FitMemory();
  malloc_trim(0);
}

bool PageCache::AwaitsDeadline(Ino ino) {
  MutexLock lock(table_->mutex);
  return table_->AwaitsDeadline(ino);
}

void PageCache::SetDeadlineHook(std::function<void()> hook) {
  bundler_->SetDeadlineHook(std::move(hook));
}

void PageCache::SetObserver(RequestObserver* observer) {
  MutexLock lock(table_->mutex);
  table_->SetObserver(observer);
}

CacheStats PageCache::Stats() {
  MutexLock lock(table_->mutex);
  housekeeper_->CatchUp(*table_);
  return table_->Stats();
}

}  // namespace alphafs
