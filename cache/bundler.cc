#include "cache/bundler.h"

#include <algorithm>
#include <utility>

#include "ftl/base/status.h"

namespace alphafs {
namespace {

// One is being copied, one is full, and one fills.
constexpr size_t kMostWaitingBundles = 3;

}  // namespace

Bundler::Bundler(FrameTable& table, Ftl& ftl, bool background) : table_(table), ftl_(ftl) {
  if (!background) return;
  worker_ = std::make_unique<Worker>("bundler", std::chrono::hours(1),
                                     [this] { return WriteFullBundle(); });
}

void Bundler::KeepUp() {
  table_.mutex.AssertHeld();
  if (table_.staged().size() < table_.alpha()) return;
  if (worker_) worker_->Wake();
  // Once the volume has failed nothing new gets dirty, so what waits is bounded all the same.
  for (bool wrote = true;
       wrote && (!worker_ || table_.evicted_dirty() > kMostWaitingBundles * table_.alpha());) {
    MutexUnlock unlock(table_.mutex);
    wrote = WriteFullBundle();
  }
}

bool Bundler::WriteFullBundle() {
  FairLock bundling(mutex_);
  MutexLock lock(table_.mutex);
  if (table_.staged().size() < table_.alpha() || !ftl_.CheckWritable().ok()) return false;
  std::vector<Frame*> frames;
  FillUp(frames);
  if (!Write(frames).ok()) return false;
  MutexUnlock unlock(table_.mutex, lock);
  ftl_.StartWriteback();
  return true;
}

// Files take turns, and each gives its lowest pages first, which keeps appends in order.
void Bundler::FillUp(std::vector<Frame*>& frames) {
  const auto& staged = table_.staged();
  const size_t count = std::min(table_.alpha(), staged.size());
  for (auto it = staged.lower_bound({next_file_, 0}); frames.size() < count; ++it) {
    if (it == staged.end()) it = staged.begin();
    if (!std::exchange(it->second->logging, true)) frames.push_back(it->second);
    next_file_ = Ino{static_cast<uint64_t>(it->first.ino) + 1};
  }
}

absl::Status Bundler::Write(std::vector<Frame*>& frames) {
  std::ranges::sort(frames, {}, &Frame::page);
  std::vector<PageWrite> pages;
  pages.reserve(frames.size());
  uint64_t reserved = 0;
  for (const Frame* frame : frames) {
    pages.push_back({frame->page, {frame->data, frame->length}});
    reserved += frame->reserved;
  }
  absl::Status status;
  {
    MutexUnlock unlock(table_.mutex);
    status = ftl_.Write(absl::MakeSpan(pages), reserved);
  }
  for (size_t i = 0; i < frames.size(); ++i) {
    frames[i]->logging = false;
    if (!status.ok()) continue;  // It stays dirty, and readable.
    oldest_logged_ = std::min(oldest_logged_, frames[i]->dirty_in->dirty_since);
    table_.MarkLogged(*frames[i], pages[i].charge);
  }
  table_.settled.NotifyAll();
  return status;
}

absl::Status Bundler::WriteSome(absl::Span<const PageId>& pages) {
  MutexLock lock(table_.mutex);
  std::vector<Frame*> frames;
  for (; !pages.empty() && frames.size() < table_.alpha(); pages.remove_prefix(1)) {
    const auto staged = table_.staged().find(pages.front());
    if (staged == table_.staged().end()) continue;
    staged->second->logging = true;
    frames.push_back(staged->second);
  }
  if (frames.empty()) return absl::OkStatus();
  FillUp(frames);
  return Write(frames);
}

absl::Status Bundler::WriteAll(absl::Span<const PageId> pages) {
  while (!pages.empty()) {
    FairLock bundling(mutex_);
    RETURN_IF_ERROR(WriteSome(pages));
    ftl_.StartWriteback();
  }
  return absl::OkStatus();
}

std::vector<PageId> Bundler::StagedPages(PageId first, PageId end) {
  std::vector<PageId> pages;
  const auto& staged = table_.staged();
  for (auto it = staged.lower_bound(first); it != staged.end() && it->first < end; ++it) {
    pages.push_back(it->first);
  }
  return pages;
}

std::vector<PageId> Bundler::StageRange(PageRange range) {
  MutexLock lock(table_.mutex);
  table_.Stage(range);
  return StagedPages({range.ino, 0}, {range.ino, range.end});
}

absl::Status Bundler::Flush(PageRange range) { return WriteAll(StageRange(range)); }

absl::Status Bundler::Sync(PageRange range) {
  const std::vector<PageId> pages = StageRange(range);
  absl::Status status;
  for (absl::Span<const PageId> rest = pages; !rest.empty() && status.ok();) {
    FairLock bundling(mutex_);
    status = WriteSome(rest);
    if (!rest.empty()) ftl_.StartWriteback();
  }
  status.Update(ftl_.Sync());
  return status;
}

absl::Status Bundler::FlushLocked(PageRange range) {
  const std::vector<PageId> pages = StageRange(range);
  for (absl::Span<const PageId> rest = pages; !rest.empty();) {
    RETURN_IF_ERROR(WriteSome(rest));
    ftl_.StartWriteback();
  }
  return absl::OkStatus();
}

absl::Status Bundler::FlushOlderThan(Clock::time_point time) {
  std::vector<PageId> pages;
  {
    MutexLock lock(table_.mutex);
    table_.StageOlderThan(time);
    pages = StagedPages({}, kEndOfPages);
  }
  return WriteAll(pages);
}

void Bundler::EnforceDeadline(Clock::duration period) {
  const Clock::time_point now = Clock::now();
  Clock::duration expire{};
  {
    MutexLock lock(table_.mutex);
    expire = table_.config().dirty_expire;
    if (expire == Clock::duration::zero()) return;
    if (std::min(oldest_logged_, table_.OldestDirty()) > now + 2 * period - expire) return;
  }
  // Those that would soon be due go along, so that bundles are full and flushes few.
  if (!ftl_.CheckWritable().ok() || !FlushOlderThan(now + 2 * period - expire / 2).ok()) return;
  {
    MutexLock lock(table_.mutex);
    oldest_logged_ = Clock::time_point::max();
  }
  ftl_.Sync().IgnoreError();  // A failure turns the volume read-only, and the next fsync tells.
}

}  // namespace alphafs
