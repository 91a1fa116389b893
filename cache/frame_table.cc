#include "cache/frame_table.h"

#include <algorithm>
#include <utility>

#include "ftl/base/check.h"

namespace alphafs {

FrameTable::FrameTable(const CacheConfig& config, uint32_t page_size)
    : page_size_(page_size),
      config_(config),
      pool_(page_size),
      pager_(Pager::Create(config.pager)) {}

void FrameTable::Reconfigure(const CacheConfig& config) {
  config_ = config;
  pager_->Reconfigure(config.pager);
}

CacheStats FrameTable::Stats() const {
  return {.pager = pager_->Stats(),
          .dirty_pages = unstaged_.size() + staged_.size() + held_.size(),
          .held_pages = held_.size(),
          .readahead_pages = readahead_pages_,
          .memory_bytes = pool_.resident_frames() * page_size_};
}

CachedFile& FrameTable::OpenFile(Ino ino, absl::string_view tenant) {
  std::unique_ptr<CachedFile>& file = files_[ino];
  if (!file) file = std::make_unique<CachedFile>(CachedFile{.ino = ino});
  if (++file->open_count == 1 && !tenant.empty()) file->tenant = pager_->FindOrAddTenant(tenant);
  return *file;
}

void FrameTable::CloseFile(CachedFile& file) {
  if (--file.open_count == 0) file.read_streams.reset();
  EraseIfUnused(file);
}

const CachedFile* FrameTable::FindFile(Ino ino) const {
  const auto file = files_.find(ino);
  return file != files_.end() && file->second->loaded ? file->second.get() : nullptr;
}

void FrameTable::EraseIfUnused(CachedFile& file) {
  if (file.open_count == 0 && file.dirty_pages == 0) files_.erase(Ino{file.ino});
}

void FrameTable::EraseIfUnused(Frame& frame) {
  if (frame.cached || frame.pins > 0 || frame.dirty()) return;
  pool_.Free(frame);
  frames_.erase(PageId{frame.page});
}

Frame& FrameTable::Admit(PageId page) {
  EvictVictims();
  std::unique_ptr<Frame>& frame = frames_[page];
  if (!frame) {
    frame = std::make_unique<Frame>(Frame{.page = page});
    pool_.Allocate(*frame);
  }
  if (!std::exchange(frame->cached, true) && frame->dirty() && !frame->held) {
    --evicted_dirty_pages_;
  }
  ++frame->pins;
  return *frame;
}

Frame& FrameTable::Request(const CachedFile& file, PageIndex index, Access access) {
  const PageId page{file.ino, index};
  if (observer_ != nullptr) observer_->OnRequest(file.tenant, page, access);
  pager_->Request(file.tenant, page, access, victims_);
  return Admit(page);
}

Frame* FrameTable::Prefetch(const CachedFile& file, PageIndex index) {
  const PageId page{file.ino, index};
  if (frames_.contains(page)) return nullptr;
  ++readahead_pages_;
  pager_->Prefetch(file.tenant, page, victims_);
  return &Admit(page);
}

size_t FrameTable::CountFrames(PageRange range) const {
  return std::distance(frames_.lower_bound({range.ino, range.first}),
                       frames_.lower_bound({range.ino, range.end}));
}

void FrameTable::Unpin(Frame& frame) {
  --frame.pins;
  EraseIfUnused(frame);
}

bool FrameTable::EvictOnce(EvictUntil target) {
  const bool evicted =
      target == EvictUntil::kEmpty ? pager_->EvictUncounted(victims_) : pager_->Shrink(victims_);
  EvictVictims();
  return evicted;
}

bool FrameTable::LimitFellSinceLastCall() {
  const size_t now = limit();
  return now < std::exchange(last_seen_limit_, now);
}

void FrameTable::AddMemory(MutexLock& lock) {
  Buffer block;
  {
    MutexUnlock unlock(mutex, lock);
    block = FramePool::MakeTouchedBlock();
  }
  pool_.AddBlock(std::move(block));
}

bool FrameTable::ReleaseMemory(size_t keep, MutexLock& lock) {
  std::vector<char*> surplus = pool_.TakeSurplus(keep);
  if (surplus.empty()) return false;
  {
    MutexUnlock unlock(mutex, lock);
    FramePool::ReleaseGroups(surplus, page_size_);
  }
  pool_.AddReleased(surplus);
  return true;
}

void FrameTable::EvictVictims() {
  for (const PageId victim : victims_) {
    const auto found = frames_.find(victim);
    ALPHAFS_CHECK(found != frames_.end() && found->second->cached);
    Frame& frame = *found->second;
    frame.cached = false;
    if (frame.dirty() && !frame.held) {
      ++evicted_dirty_pages_;
      StageWithEarlierAppends(frame);
    }
    EraseIfUnused(frame);
  }
  victims_.clear();
}

// Logging a page raises the file's logged size to that page's end. If the appended pages before it
// were left out, a crash would leave zeros in their place.
void FrameTable::StageWithEarlierAppends(const Frame& frame) {
  const PageIndex first_appended = frame.dirty_file->logged.size / page_size_;
  for (PageId page = frame.page;; --page.index) {
    const auto unstaged = unstaged_.find(page);
    if (unstaged == unstaged_.end()) return;
    staged_.insert(*unstaged);
    unstaged_.erase(unstaged);
    if (page.index <= first_appended) return;
  }
}

void FrameTable::Stage(PageRange range) {
  const auto first = unstaged_.lower_bound({range.ino, range.first});
  if (first == unstaged_.end() || !range.Contains(first->first)) return;
  StageWithEarlierAppends(*first->second);
  const auto begin = unstaged_.lower_bound({range.ino, range.first});
  auto end = begin;
  for (; end != unstaged_.end() && range.Contains(end->first); ++end) staged_.insert(*end);
  unstaged_.erase(begin, end);
}

void FrameTable::StageOlderThan(Clock::time_point time) {
  const Clock::time_point now = Clock::now();
  for (const auto& [ino, file] : files_) {
    if (file->dirty_pages == 0 || file->dirty_since >= time) continue;
    Stage({ino});
    file->dirty_since = now;
  }
}

Clock::time_point FrameTable::OldestDirtyTime() const {
  Clock::time_point oldest = Clock::time_point::max();
  for (const auto& [ino, file] : files_) {
    if (file->dirty_pages > 0) oldest = std::min(oldest, file->dirty_since);
  }
  return oldest;
}

void FrameTable::MakeDirtyUnlisted(Frame& frame, CachedFile& file) {
  if (std::exchange(frame.dirty_file, &file) != nullptr) return RemoveFromDirtyList(frame);
  if (file.dirty_pages++ == 0) file.dirty_since = Clock::now();
  if (!frame.in_page_map) ++file.new_pages;
}

void FrameTable::RemoveFromDirtyList(Frame& frame) {
  if (std::exchange(frame.held, false)) {
    held_.erase(frame.page);
    return;
  }
  if (staged_.erase(frame.page) == 0) unstaged_.erase(frame.page);
  if (!frame.cached) --evicted_dirty_pages_;
}

void FrameTable::MarkDirty(Frame& frame, CachedFile& file) {
  if (frame.dirty() && !frame.held) return;
  MakeDirtyUnlisted(frame, file);
  unstaged_.emplace(frame.page, &frame);
  if (frame.cached) return;
  // The page was evicted while it was held or pinned, as by a write that is larger than the cache.
  ++evicted_dirty_pages_;
  StageWithEarlierAppends(frame);
}

bool FrameTable::MarkHeld(Frame& frame, CachedFile& file) {
  if (frame.held) return true;
  if ((held_.size() + 1) * page_size_ > config_.max_held_bytes) return false;
  MakeDirtyUnlisted(frame, file);
  frame.held = true;
  file.last_hold = ++hold_count_;
  held_.emplace(frame.page, &frame);
  return true;
}

bool FrameTable::HasHeldPages(Ino ino) const {
  const auto first = held_.lower_bound({ino, 0});
  return first != held_.end() && first->first.ino == ino;
}

bool FrameTable::AwaitsDeadline(Ino ino) const {
  const CachedFile* file = FindFile(ino);
  return config_.dirty_expire.count() != 0 && file != nullptr && file->dirty_pages > 0;
}

void FrameTable::MarkClean(Frame& frame) {
  CachedFile& file = *std::exchange(frame.dirty_file, nullptr);
  RemoveFromDirtyList(frame);
  if (!frame.in_page_map) --file.new_pages;
  --file.dirty_pages;
  frame.reserved = 0;
  frame.changed = 0;
  EraseIfUnused(file);
}

void FrameTable::MarkLogged(Frame& frame, uint32_t charge) {
  FileRecord& logged = frame.dirty_file->logged;
  logged.size = std::max(logged.size, frame.page.index * page_size_ + frame.length);
  if (!frame.in_page_map) ++logged.pages;
  MarkClean(frame);
  frame.in_page_map = true;
  frame.charge = charge;
  EraseIfUnused(frame);
}

std::vector<Frame*> FrameTable::FramesAfterLoading(PageRange range, MutexLock& lock) {
  std::vector<Frame*> frames;
  auto it = frames_.lower_bound({range.ino, range.first});
  while (it != frames_.end() && range.Contains(it->first)) {
    if (it->second->content == Frame::Content::kLoading) {
      WaitForIo(lock);  // The table may change meanwhile, so the search starts over.
      frames.clear();
      it = frames_.lower_bound({range.ino, range.first});
    } else {
      frames.push_back((it++)->second.get());
    }
  }
  return frames;
}

uint64_t FrameTable::Drop(PageRange range, MutexLock& lock) {
  uint64_t reserved = 0;
  for (Frame* frame : FramesAfterLoading(range, lock)) {
    ALPHAFS_CHECK(frame->pins == 0 && !frame->logging);
    reserved += frame->reserved;
    if (frame->dirty()) MarkClean(*frame);
    frame->cached = false;
    EraseIfUnused(*frame);
  }
  if (observer_ != nullptr) observer_->OnForget(range);
  pager_->Forget(range);
  return reserved;
}

}  // namespace alphafs
