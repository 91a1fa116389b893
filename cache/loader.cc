#include "cache/loader.h"

#include <algorithm>
#include <utility>

#include "ftl/base/status.h"

namespace alphafs {
namespace {

using Content = Frame::Content;

constexpr int kWorkers = 3;
constexpr size_t kJobBytes = kMiB;
constexpr size_t kMostJobs = 16;
// Read-ahead takes at most this share of the cache, or it would evict its own pages unread.
constexpr size_t kCacheToReadAhead = 8;

}  // namespace

Loader::Loader(FrameTable& table, Ftl& ftl, bool background) : table_(table), ftl_(ftl) {
  for (int i = 0; background && i < kWorkers; ++i) {
    workers_.push_back(std::make_unique<Worker>("read-ahead", std::chrono::hours(1),
                                                [this] { return FetchNextJob(); }));
  }
}

absl::Status Loader::Fetch(absl::Span<Frame* const> frames) {
  if (frames.empty()) return absl::OkStatus();
  std::vector<PageRead> pages;
  pages.reserve(frames.size());
  for (const Frame* frame : frames) pages.push_back({frame->page.index, frame->data});
  {
    MutexUnlock unlock(table_.mutex);
    ftl_.Read(frames.front()->page.ino, absl::MakeSpan(pages));
  }
  absl::Status status;
  for (size_t i = 0; i < frames.size(); ++i) {
    frames[i]->content = pages[i].status.ok() ? Content::kValid : Content::kNone;
    frames[i]->Adopt(pages[i].entry, ftl_.geometry());
    status.Update(pages[i].status);
  }
  table_.settled.NotifyAll();
  return status;
}

absl::Status Loader::Load(absl::Span<Frame* const> frames) {
  table_.mutex.AssertHeld();
  for (;;) {
    std::vector<Frame*> mine;
    bool others_at_work = false;
    for (Frame* frame : frames) {
      others_at_work |= frame->content == Content::kLoading;
      if (frame->content != Content::kNone) continue;
      frame->content = Content::kLoading;
      mine.push_back(frame);
    }
    if (mine.empty() && !others_at_work) return absl::OkStatus();
    if (mine.empty()) table_.settled.Wait(table_.mutex);
    RETURN_IF_ERROR(Fetch(mine));
  }
}

absl::Status Loader::Describe(absl::Span<Frame* const> frames) {
  table_.mutex.AssertHeld();
  bool any_empty = false;
  for (const Frame* frame : frames) {
    while (frame->content == Content::kLoading) table_.settled.Wait(table_.mutex);
    any_empty |= frame->content == Content::kNone;
  }
  if (!any_empty) return absl::OkStatus();
  std::vector<std::optional<PageEntry>> entries(frames.size());
  {
    MutexUnlock unlock(table_.mutex);
    RETURN_IF_ERROR(ftl_.Find(frames.front()->page, absl::MakeSpan(entries)));
  }
  for (size_t i = 0; i < frames.size(); ++i) {
    if (frames[i]->content == Content::kNone) frames[i]->Adopt(entries[i], ftl_.geometry());
  }
  return absl::OkStatus();
}

void Loader::ReadAhead(CachedFile& file, PageSpan read) {
  table_.mutex.AssertHeld();
  const uint32_t page_size = ftl_.geometry().page_size;
  const uint64_t most_pages = std::min(table_.config().readahead_bytes / page_size,
                                       table_.pager().limit() / kCacheToReadAhead);
  const PageIndex file_end = RoundUp(file.size, page_size) / page_size;
  if (most_pages == 0 || workers_.empty() || read.end >= file_end) return;
  if (!file.read_streams) file.read_streams = std::make_unique<ReadStreams>();
  PageSpan ahead = file.read_streams->OnRead(read, most_pages);
  ahead.end = std::min(ahead.end, file_end);

  while (ahead.first < ahead.end && jobs_.size() < kMostJobs) {
    std::vector<Frame*> job;
    for (; ahead.first < ahead.end && job.size() * page_size < kJobBytes; ++ahead.first) {
      Frame* frame = table_.Prefetch(file, ahead.first);
      if (frame == nullptr) continue;
      frame->content = Content::kLoading;
      job.push_back(frame);
    }
    if (job.empty()) return;
    jobs_.push_back(std::move(job));
    workers_[next_worker_++ % workers_.size()]->Wake();
  }
}

bool Loader::FetchNextJob() {
  MutexLock lock(table_.mutex);
  if (jobs_.empty()) return false;
  const std::vector<Frame*> job = std::move(jobs_.front());
  jobs_.pop_front();
  Fetch(job).IgnoreError();  // Whoever reads the page tries again, and gets the error.
  for (Frame* frame : job) table_.Unpin(*frame);
  return true;
}

}  // namespace alphafs
