#include "cache/frame_table.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "ftl/base/check.h"

namespace alphafs {

FrameTable::FrameTable(const CacheConfig& config, uint32_t page_size)
    : pool(page_size, [this](char* from, char* to) { return Move(from, to); }),
      page_size_(page_size),
      config_(config),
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
          .memory_bytes = pool.resident() * page_size_};
}

CachedFile& FrameTable::Retain(Ino ino) {
  std::unique_ptr<CachedFile>& file = files_[ino];
  if (!file) file = std::make_unique<CachedFile>(CachedFile{.ino = ino});
  ++file->users;
  return *file;
}

void FrameTable::Release(CachedFile& file) {
  if (--file.users == 0) file.read_streams.reset();
  EraseIfUnused(file);
}

const CachedFile* FrameTable::FindFile(Ino ino) const {
  const auto file = files_.find(ino);
  return file != files_.end() && file->second->loaded ? file->second.get() : nullptr;
}

void FrameTable::EraseIfUnused(CachedFile& file) {
  if (file.users == 0 && file.dirty_pages == 0) files_.erase(Ino{file.ino});
}

void FrameTable::EraseIfUnused(Frame& frame) {
  if (frame.resident || frame.pins > 0 || frame.dirty_in != nullptr) return;
  frames_by_address_.erase(frame.data);
  pool.Free(frame.data);
  frames_.erase(PageId{frame.page});
}

bool FrameTable::Move(char* from, char* to) {
  mutex.AssertHeld();
  Frame& frame = *frames_by_address_.at(from);
  if (frame.pins > 0 || frame.logging) return false;
  std::memcpy(to, from, page_size_);
  frame.data = to;
  frames_by_address_.erase(from);
  frames_by_address_.emplace(to, &frame);
  return true;
}

Frame& FrameTable::Admit(PageId page) {
  EvictVictims();
  std::unique_ptr<Frame>& frame = frames_[page];
  if (!frame) {
    frame = std::make_unique<Frame>(Frame{.page = page, .data = pool.Allocate()});
    if (pool.moves_frames()) frames_by_address_.emplace(frame->data, frame.get());
  }
  if (!std::exchange(frame->resident, true) && frame->dirty_in != nullptr && !frame->held) {
    --evicted_dirty_;
  }
  ++frame->pins;
  return *frame;
}

Frame& FrameTable::Request(const CachedFile& file, PageIndex index, Access access) {
  const PageId page{file.ino, index};
  if (observer != nullptr) observer->OnRequest(file.tenant, page, access);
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

void FrameTable::Unpin(Frame& frame) {
  --frame.pins;
  EraseIfUnused(frame);
}

bool FrameTable::Shrink(bool to_nothing) {
  const bool evicted = to_nothing ? pager_->Drop(victims_) : pager_->Shrink(victims_);
  EvictVictims();
  return evicted;
}

void FrameTable::EvictVictims() {
  for (const PageId victim : victims_) {
    const auto found = frames_.find(victim);
    ALPHAFS_CHECK(found != frames_.end() && found->second->resident);
    Frame& frame = *found->second;
    frame.resident = false;
    if (frame.dirty_in != nullptr && !frame.held) {
      ++evicted_dirty_;
      StageWithAppendsBefore(frame);
    }
    EraseIfUnused(frame);
  }
  victims_.clear();
}

// Logging a page raises the file's size to its end. Were the appended pages before it left out, a
// crash would leave zeros in their place.
void FrameTable::StageWithAppendsBefore(const Frame& frame) {
  const PageIndex first_appended = frame.dirty_in->logged.size / page_size_;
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
  StageWithAppendsBefore(*first->second);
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

Clock::time_point FrameTable::OldestDirty() const {
  Clock::time_point oldest = Clock::time_point::max();
  for (const auto& [ino, file] : files_) {
    if (file->dirty_pages > 0) oldest = std::min(oldest, file->dirty_since);
  }
  return oldest;
}

void FrameTable::BeginRelisting(Frame& frame, CachedFile& file) {
  if (std::exchange(frame.dirty_in, &file) != nullptr) return Unlist(frame);
  if (file.dirty_pages++ == 0) file.dirty_since = Clock::now();
  if (!frame.mapped) ++file.unmapped_pages;
}

void FrameTable::Unlist(Frame& frame) {
  if (std::exchange(frame.held, false)) {
    held_.erase(frame.page);
    return;
  }
  if (staged_.erase(frame.page) == 0) unstaged_.erase(frame.page);
  if (!frame.resident) --evicted_dirty_;
}

void FrameTable::MarkDirty(Frame& frame, CachedFile& file) {
  if (frame.dirty_in != nullptr && !frame.held) return;
  BeginRelisting(frame, file);
  unstaged_.emplace(frame.page, &frame);
  if (frame.resident) return;
  // It was evicted while it was held, or by its own request for more pages than the cache has.
  ++evicted_dirty_;
  StageWithAppendsBefore(frame);
}

bool FrameTable::MarkHeld(Frame& frame, CachedFile& file) {
  if (frame.held) return true;
  if ((held_.size() + 1) * page_size_ > config_.max_held_bytes) return false;
  BeginRelisting(frame, file);
  frame.held = true;
  held_.emplace(frame.page, &frame);
  return true;
}

bool FrameTable::Holds(Ino ino) const {
  const auto first = held_.lower_bound({ino, 0});
  return first != held_.end() && first->first.ino == ino;
}

void FrameTable::MarkClean(Frame& frame) {
  CachedFile& file = *std::exchange(frame.dirty_in, nullptr);
  Unlist(frame);
  if (!frame.mapped) --file.unmapped_pages;
  --file.dirty_pages;
  frame.reserved = 0;
  EraseIfUnused(file);
}

void FrameTable::MarkLogged(Frame& frame, uint32_t charge) {
  FileRecord& logged = frame.dirty_in->logged;
  logged.size = std::max(logged.size, frame.page.index * page_size_ + frame.length);
  if (!frame.mapped) ++logged.pages;
  MarkClean(frame);
  frame.mapped = true;
  frame.charge = charge;
  EraseIfUnused(frame);
}

std::vector<Frame*> FrameTable::SettledFrames(PageRange range) {
  std::vector<Frame*> frames;
  auto it = frames_.lower_bound({range.ino, range.first});
  while (it != frames_.end() && range.Contains(it->first)) {
    if (it->second->content == Frame::Content::kLoading) {
      settled.Wait(mutex);
      frames.clear();
      it = frames_.lower_bound({range.ino, range.first});
    } else {
      frames.push_back((it++)->second.get());
    }
  }
  return frames;
}

uint64_t FrameTable::Drop(PageRange range) {
  uint64_t reserved = 0;
  for (Frame* frame : SettledFrames(range)) {
    ALPHAFS_CHECK(frame->pins == 0 && !frame->logging);
    reserved += frame->reserved;
    if (frame->dirty_in != nullptr) MarkClean(*frame);
    frame->resident = false;
    EraseIfUnused(*frame);
  }
  if (observer != nullptr) observer->OnForget(range);
  pager_->Forget(range);
  return reserved;
}

}  // namespace alphafs
