#include "cache/bundler.h"

#include <algorithm>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// How long before a deadline its flush starts.
constexpr std::chrono::milliseconds kTimeToFlush{400};

}  // namespace

Bundler::Bundler(FrameTable& table, Ftl& ftl, bool background) : table_(table), ftl_(ftl) {
  if (!background) return;
  worker_ = std::make_unique<Worker>("bundler", [this] { return AtOnceIf(LogFullBundle()); });
}

void Bundler::DispatchFullBundles(FrameTable& table, MutexLock& lock) {
  ALPHAFS_CHECK(&table == &table_);
  if (table.staged().size() < table.alpha()) return;
  if (worker_) worker_->Wake();
  while (!worker_ || table.evicted_dirty_pages() > kMaxBacklogBundles * table.alpha()) {
    MutexUnlock unlock(table.mutex, lock);
    // A failed volume accepts no more writes, so the backlog stays bounded even then.
    if (!LogFullBundle()) return;
  }
}

absl::Status Bundler::Flush(PageRange range) { return LogPages(StageForFlush(range)); }

absl::Status Bundler::FlushAll() { return LogPages(StageOlderThan(Clock::time_point::max())); }

absl::Status Bundler::PlaceAll() {
  RETURN_IF_ERROR(LogPages(StageOlderThan(Clock::time_point::max()), Form::kWhole));
  if (ftl_.patched_bytes() == 0 || !ftl_.CheckWritable().ok()) return absl::OkStatus();
  // Placing fails the volume if the cleaner finds no room, and must not take these changes along.
  RETURN_IF_ERROR(ftl_.Sync());
  return ftl_.PlacePatchedPages();
}

absl::Status Bundler::Sync(PageRange range) {
  const std::vector<PageId> pages = StageForFlush(range);
  absl::Status status;
  for (absl::Span<const PageId> rest = pages; !rest.empty() && status.ok();) {
    FairLock bundling(mutex_);
    status = LogNextBundle(rest, FormFor(pages.size()));
    if (!rest.empty()) ftl_.StartWriteback();  // The last bundle is left for the Sync below.
  }
  status.Update(ftl_.Sync());
  return status;
}

absl::Status Bundler::FlushWhilePaused(PageRange range) {
  const std::vector<PageId> pages = StageForFlush(range);
  for (absl::Span<const PageId> rest = pages; !rest.empty();) {
    RETURN_IF_ERROR(LogNextBundle(rest, FormFor(pages.size())));
    ftl_.StartWriteback();
  }
  return absl::OkStatus();
}

absl::Status Bundler::FlushAppendsWhilePaused(const CachedFile& file, uint64_t end) {
  if (file.logged.size >= end) return absl::OkStatus();
  const uint32_t page_size = table_.page_size();
  return FlushWhilePaused(
      {file.ino, file.logged.size / page_size, RoundUp(end, page_size) / page_size});
}

Clock::time_point Bundler::NextDeadline(Clock::time_point next_write) const {
  if (!ftl_.CheckWritable().ok()) return kNever;
  MutexLock lock(table_.mutex);
  const Clock::duration expire = table_.config().dirty_expire;
  const Clock::time_point oldest =
      std::min({oldest_unsynced_, table_.OldestDirtyTime(), next_write});
  if (expire == Clock::duration::zero() || oldest == kNever) return kNever;
  return oldest + expire - kTimeToFlush;
}

void Bundler::EnforceDeadline() {
  const Clock::time_point horizon = Clock::now() + kTimeToFlush;
  Clock::duration expire{};
  {
    MutexLock lock(table_.mutex);
    expire = table_.config().dirty_expire;
    if (expire == Clock::duration::zero()) return;
    if (std::min(oldest_unsynced_, table_.OldestDirtyTime()) > horizon - expire) return;
  }
  // Files that are halfway to their deadline go along, so that bundles are full and flushes few.
  if (!ftl_.CheckWritable().ok() || !LogPages(StageOlderThan(horizon - expire / 2)).ok()) return;
  {
    MutexLock lock(table_.mutex);
    oldest_unsynced_ = Clock::time_point::max();
  }
  {
    MutexLock lock(hook_mutex_);
    if (deadline_hook_) deadline_hook_();
  }
  ftl_.Sync().IgnoreError();  // A failure turns the volume read-only, which the next fsync reports.
}

void Bundler::SetDeadlineHook(std::function<void()> hook) {
  MutexLock lock(hook_mutex_);
  deadline_hook_ = std::move(hook);
}

Bundler::Form Bundler::FormFor(size_t pages) const {
  return pages <= ftl_.max_patchable_pages() ? Form::kPatches : Form::kWhole;
}

std::vector<PageId> Bundler::StageForFlush(PageRange range) {
  MutexLock lock(table_.mutex);
  table_.Stage(range);
  return ListStagedPages({range.ino, 0}, {range.ino, range.end});
}

std::vector<PageId> Bundler::ListStagedPages(PageId first, PageId end) {
  std::vector<PageId> pages;
  const auto& staged = table_.staged();
  for (auto it = staged.lower_bound(first); it != staged.end() && it->first < end; ++it) {
    pages.push_back(it->first);
  }
  return pages;
}

std::vector<PageId> Bundler::StageOlderThan(Clock::time_point time) {
  MutexLock lock(table_.mutex);
  table_.StageOlderThan(time);
  return ListStagedPages({}, kEndOfPages);
}

absl::Status Bundler::LogPages(absl::Span<const PageId> pages, Form form) {
  while (!pages.empty()) {
    FairLock bundling(mutex_);
    RETURN_IF_ERROR(LogNextBundle(pages, form));
    ftl_.StartWriteback();
  }
  return absl::OkStatus();
}

absl::Status Bundler::LogNextBundle(absl::Span<const PageId>& pages, Form form) {
  MutexLock lock(table_.mutex);
  std::vector<Frame*> frames;
  for (; !pages.empty() && frames.size() < table_.alpha(); pages.remove_prefix(1)) {
    const auto staged = table_.staged().find(pages.front());
    if (staged == table_.staged().end()) continue;
    staged->second->logging = true;
    frames.push_back(staged->second);
  }
  if (frames.empty()) return absl::OkStatus();
  if (form == Form::kPatches) {
    ASSIGN_OR_RETURN(const bool patched, LogFrames(frames, form, lock));
    if (patched) return absl::OkStatus();
  }
  AddStagedFrames(frames);
  return LogFrames(frames, Form::kWhole, lock).status();
}

bool Bundler::LogFullBundle() {
  FairLock bundling(mutex_);
  MutexLock lock(table_.mutex);
  if (table_.staged().size() < table_.alpha() || !ftl_.CheckWritable().ok()) return false;
  std::vector<Frame*> frames;
  AddStagedFrames(frames);
  if (!LogFrames(frames, Form::kWhole, lock).ok()) return false;
  MutexUnlock unlock(table_.mutex, lock);
  ftl_.StartWriteback();
  return true;
}

// Files take turns, and each gives its lowest pages first, which keeps appends in order.
void Bundler::AddStagedFrames(std::vector<Frame*>& frames) {
  const auto& staged = table_.staged();
  const size_t count = std::min(table_.alpha(), staged.size());
  for (auto it = staged.lower_bound({next_file_, 0}); frames.size() < count; ++it) {
    if (it == staged.end()) it = staged.begin();
    if (!std::exchange(it->second->logging, true)) frames.push_back(it->second);
    next_file_ = Ino{static_cast<uint64_t>(it->first.ino) + 1};
  }
}

absl::StatusOr<bool> Bundler::LogFrames(std::vector<Frame*>& frames, Form form, MutexLock& lock) {
  std::ranges::sort(frames, {}, &Frame::page);
  std::vector<PageWrite> pages;
  pages.reserve(frames.size());
  uint64_t reserved = 0;
  for (const Frame* frame : frames) {
    pages.push_back({frame->page, {frame->data, frame->length}, frame->changed});
    reserved += frame->reserved;
  }
  absl::StatusOr<bool> logged = true;
  {
    MutexUnlock unlock(table_.mutex, lock);
    if (form == Form::kPatches) {
      logged = ftl_.TryPatch(absl::MakeSpan(pages), reserved);
    } else if (absl::Status status = ftl_.Write(absl::MakeSpan(pages), reserved); !status.ok()) {
      logged = std::move(status);
    }
  }
  if (logged.ok() && !*logged) return false;
  for (size_t i = 0; i < frames.size(); ++i) {
    frames[i]->logging = false;
    if (!logged.ok()) continue;
    oldest_unsynced_ = std::min(oldest_unsynced_, frames[i]->dirty_file->dirty_since);
    table_.MarkLogged(*frames[i], pages[i].charge);
  }
  table_.NotifyIoDone();
  return logged;
}

}  // namespace alphafs
