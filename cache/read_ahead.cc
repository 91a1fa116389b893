#include "cache/read_ahead.h"

#include <algorithm>
#include <utility>

#include "cache/loader.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

constexpr int kReadAheadThreads = 3;
constexpr size_t kJobBytes = kMiB;
constexpr size_t kMaxQueuedJobs = 16;
// The cache holds at least this many windows, or read-ahead would evict its own pages unread.
constexpr size_t kMinWindowsPerCache = 8;

}  // namespace

ReadAhead::ReadAhead(FrameTable& table, Ftl& ftl, bool background) : table_(table), ftl_(ftl) {
  for (int i = 0; background && i < kReadAheadThreads; ++i) {
    workers_.push_back(std::make_unique<Worker>("read-ahead", std::chrono::hours(1),
                                                [this] { return RunNextJob(); }));
  }
}

void ReadAhead::OnRead(FrameTable& table, CachedFile& file, PageSpan read) {
  ALPHAFS_CHECK(&table == &table_);
  const uint32_t page_size = table.page_size();
  const uint64_t max_window =
      std::min(table.config().readahead_bytes / page_size, table.limit() / kMinWindowsPerCache);
  const PageIndex file_end = RoundUp(file.size, page_size) / page_size;
  if (max_window == 0 || workers_.empty() || read.end >= file_end) return;
  if (!file.read_streams) file.read_streams = std::make_unique<ReadStreams>();
  PageSpan ahead = file.read_streams->OnRead(read, max_window);
  ahead.end = std::min(ahead.end, file_end);

  // The table's lock keeps other readers from taking the room in the meantime.
  while (ahead.first < ahead.end && QueueHasRoom()) {
    Job job;
    for (; ahead.first < ahead.end && job.size() * page_size < kJobBytes; ++ahead.first) {
      Frame* frame = table.Prefetch(file, ahead.first);
      if (frame == nullptr) continue;
      frame->content = Frame::Content::kLoading;
      job.push_back(frame);
    }
    if (job.empty()) return;
    Enqueue(std::move(job));
  }
}

bool ReadAhead::QueueHasRoom() {
  MutexLock lock(mutex_);
  return jobs_.size() < kMaxQueuedJobs;
}

void ReadAhead::Enqueue(Job job) {
  size_t worker = 0;
  {
    MutexLock lock(mutex_);
    jobs_.push_back(std::move(job));
    worker = next_worker_++ % workers_.size();
  }
  workers_[worker]->Wake();
}

bool ReadAhead::RunNextJob() {
  Job job;
  {
    MutexLock lock(mutex_);
    if (jobs_.empty()) return false;
    job = std::move(jobs_.front());
    jobs_.pop_front();
  }
  MutexLock lock(table_.mutex);
  // A reader that needs one of these pages tries again, and gets the error then.
  FetchFrames(table_, ftl_, job, lock).IgnoreError();
  for (Frame* frame : job) table_.Unpin(*frame);
  return true;
}

}  // namespace alphafs
