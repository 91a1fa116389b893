// Opening, reading and writing files, and the upkeep of the cache.
#include "cache/page_cache.h"

#include <malloc.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cache/bundler.h"
#include "cache/frame_table.h"
#include "cache/loader.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

using Frames = absl::InlinedVector<Frame*, 8>;

constexpr std::chrono::milliseconds kTendingPeriod{200};
// Kept ready beyond the limit, for evicted pages that wait for their bundle.
constexpr size_t kSpareBundles = 3;
constexpr size_t kSpareBytes = 2 * kMiB;

PageSpan PagesOf(uint64_t offset, uint64_t bytes, uint32_t page_size) {
  return {offset / page_size, (offset + bytes - 1) / page_size + 1};
}

Frames Request(FrameTable& table, const CachedFile& file, PageSpan pages, Access access)
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex) {
  Frames frames;
  frames.reserve(pages.end - pages.first);
  for (PageIndex index = pages.first; index < pages.end; ++index) {
    frames.push_back(&table.Request(file, index, access));
  }
  return frames;
}

// As few pieces as the frames' places in memory allow.
absl::InlinedVector<iovec, 8> Gather(const Frames& frames, size_t skip, size_t bytes,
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

}  // namespace

PageCache::PageCache(Ftl& ftl, const CacheConfig& config, bool background)
    : ftl_(ftl),
      page_size_(ftl.geometry().page_size),
      table_(std::make_unique<FrameTable>(config, page_size_)),
      bundler_(std::make_unique<Bundler>(*table_, ftl, background)),
      loader_(std::make_unique<Loader>(*table_, ftl, background)),
      next_tick_(Clock::now() + std::chrono::seconds(1)) {
  if (!background) return;
  tender_ = std::make_unique<Worker>("cache", kTendingPeriod, [this] {
    Tend();
    return false;
  });
}

PageCache::~PageCache() = default;

void PageCache::Closer::operator()(CachedFile* file) const {
  MutexLock lock(cache->table_->mutex);
  cache->table_->Release(*file);
}

absl::StatusOr<PageCache::File> PageCache::Open(Ino ino, absl::string_view tenant) {
  File file(nullptr, Closer{this});
  {
    MutexLock lock(table_->mutex);
    file.reset(&table_->Retain(ino));
    if (file->users == 1 && !tenant.empty()) file->tenant = table_->pager().Tenant(tenant);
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
      return FileRecord{file->size, file->logged.pages + file->unmapped_pages};
    }
  }
  return ftl_.Stat(ino);
}

absl::Status PageCache::Read(CachedFile& file, uint64_t offset, size_t bytes, Sink sink) {
  bytes = offset < file.size ? std::min(bytes, file.size - offset) : 0;
  if (bytes == 0) {
    sink({});
    return absl::OkStatus();
  }
  const PageSpan pages = PagesOf(offset, bytes, page_size_);
  MutexLock lock(table_->mutex);
  const Frames frames = Request(*table_, file, pages, Access::kRead);
  loader_->ReadAhead(file, pages);
  absl::Status status = loader_->Load(frames);
  if (status.ok()) {
    MutexUnlock unlock(table_->mutex);
    sink(Gather(frames, offset % page_size_, bytes, page_size_));
  }
  Finish(frames);
  return status;
}

absl::StatusOr<size_t> PageCache::Write(CachedFile& file, uint64_t offset, absl::string_view bytes,
                                        Claim claim, WhenFull when_full) {
  RETURN_IF_ERROR(ftl_.CheckWritable());
  if (bytes.empty()) return 0;
  const uint64_t end = offset + bytes.size();
  MutexLock lock(table_->mutex);
  const Frames frames =
      Request(*table_, file, PagesOf(offset, bytes.size(), page_size_), Access::kWrite);

  // Only the first and the last page can keep some of what they held.
  Frames partial;
  if (offset % page_size_ != 0) partial.push_back(frames.front());
  if (end % page_size_ != 0 && end < file.size && (partial.empty() || frames.size() > 1)) {
    partial.push_back(frames.back());
  }
  absl::Status status = loader_->Load(partial);
  if (status.ok()) status = loader_->Describe(frames);
  StageHeldPages();  // They have the first right to space that has been freed.
  const size_t written = status.ok() ? Fill(file, frames, offset, bytes, claim, when_full) : 0;

  const PageSpan behind = file.write_stream.OnWrite(offset, written, page_size_, table_->alpha());
  if (behind.first < behind.end && table_->config().dirty_expire.count() != 0) {
    table_->Stage({file.ino, behind.first, behind.end});
  }
  Finish(frames);
  RETURN_IF_ERROR(status);
  if (written == 0) return Error(ENOSPC);
  return written;
}

void PageCache::Finish(absl::Span<Frame* const> frames) {
  table_->mutex.AssertHeld();
  for (Frame* frame : frames) table_->Unpin(*frame);
  const size_t limit = table_->pager().limit();
  const bool lowered = limit < std::exchange(last_limit_, limit);
  if (tender_ && (lowered || table_->pool.WantsBlock(limit))) tender_->Wake();
  bundler_->KeepUp();
}

size_t PageCache::Fill(CachedFile& file, absl::Span<Frame* const> frames, uint64_t offset,
                       absl::string_view bytes, Claim claim, WhenFull when_full) {
  table_->mutex.AssertHeld();
  size_t written = 0;
  for (Frame* frame : frames) {
    while (frame->logging) table_->settled.Wait(table_->mutex);
    const size_t start = (offset + written) % page_size_;
    const size_t count = std::min(page_size_ - start, bytes.size() - written);
    const uint32_t length = std::max<size_t>(frame->length, start + count);

    const bool overwrites = frame->mapped && offset + written + count <= file.size;
    const uint32_t more = frame->Shortfall(length, ftl_.geometry());
    if (ftl_.Reserve(more, overwrites ? std::max(claim, Claim::kOverwrite) : claim)) {
      frame->reserved += more;
      table_->MarkDirty(*frame, file);
    } else if (when_full == WhenFull::kStop || !table_->MarkHeld(*frame, file)) {
      break;
    }

    if (std::exchange(frame->content, Frame::Content::kValid) != Frame::Content::kValid) {
      std::memset(frame->data + count, 0, page_size_ - count);
    }
    std::memcpy(frame->data + start, bytes.data() + written, count);
    frame->length = length;
    written += count;
    if (offset + written > file.size) file.size = offset + written;
  }
  return written;
}

absl::Status PageCache::Flush(Ino ino) {
  if (Holds(ino)) RETURN_IF_ERROR(LogHeldPages());
  // Asked before the flush, which would miss a page that stops being held meanwhile.
  const bool held = Holds(ino);
  RETURN_IF_ERROR(bundler_->Flush({ino}));
  return held ? StillHeld() : absl::OkStatus();
}

absl::Status PageCache::Sync(Ino ino) {
  absl::Status status = Holds(ino) ? LogHeldPages() : absl::OkStatus();
  const bool held = Holds(ino);
  status.Update(bundler_->Sync({ino}));
  if (held) status.Update(StillHeld());
  return status;
}

absl::Status PageCache::FlushAll() {
  RETURN_IF_ERROR(LogHeldPages());
  const bool held = !HeldFiles().empty();
  RETURN_IF_ERROR(bundler_->FlushOlderThan(Clock::time_point::max()));
  return held ? StillHeld() : absl::OkStatus();
}

absl::Status PageCache::Empty() {
  RETURN_IF_ERROR(FlushAll());
  Shrink(/*to_nothing=*/true);
  return absl::OkStatus();
}

void PageCache::Reconfigure(const CacheConfig& config) {
  {
    MutexLock lock(table_->mutex);
    table_->Reconfigure(config);
  }
  Shrink(/*to_nothing=*/false);
  malloc_trim(0);
}

void PageCache::Shrink(bool to_nothing) {
  // A little at a time, so that requests go on; but no more than there was, should they refill it.
  size_t evictions_left = SIZE_MAX;
  for (bool evicted = true; evicted && evictions_left > 0; --evictions_left) {
    MutexLock lock(table_->mutex);
    evictions_left = std::min(evictions_left, table_->pool.resident() + 1);
    evicted = table_->Shrink(to_nothing);
    bundler_->KeepUp();
  }
  FitMemory();
}

void PageCache::FitMemory() {
  MutexLock lock(table_->mutex);
  while (table_->pool.WantsBlock(table_->pager().limit())) {
    Buffer block;
    {
      MutexUnlock unlock(table_->mutex);
      block = FramePool::MakeTouchedBlock();
    }
    table_->pool.AddBlock(std::move(block));
  }
  for (;;) {
    const size_t spare = kSpareBundles * table_->alpha() + kSpareBytes / page_size_;
    std::vector<char*> surplus = table_->pool.TakeSurplus(table_->pager().limit() + spare);
    if (surplus.empty()) return;
    {
      MutexUnlock unlock(table_->mutex);
      FramePool::ReleaseMemory(surplus, page_size_);
    }
    table_->pool.ReturnReleased(surplus);
  }
}

void PageCache::Tend() {
  if (Clock::now() >= next_tick_) {
    next_tick_ = Clock::now() + std::chrono::seconds(1) - kTendingPeriod / 2;
    MutexLock lock(table_->mutex);
    table_->pager().Tick();
  }
  {
    MutexLock lock(table_->mutex);
    StageHeldPages();
  }
  Shrink(/*to_nothing=*/false);
  bundler_->EnforceDeadline(kTendingPeriod);
}

void PageCache::SetObserver(RequestObserver* observer) {
  MutexLock lock(table_->mutex);
  table_->observer = observer;
}

CacheStats PageCache::Stats() {
  MutexLock lock(table_->mutex);
  return table_->Stats();
}

}  // namespace alphafs
