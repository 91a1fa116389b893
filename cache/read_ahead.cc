#include "cache/read_ahead.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "cache/loader.h"
#include "ftl/base/check.h"

namespace alphafs {
namespace {

constexpr int kReadAheadThreads = 3;
constexpr size_t kJobBytes = kMiB;
// The cache holds at least this many windows, or read-ahead would evict its own pages unread.
constexpr size_t kMinWindowsPerCache = 8;
// A card takes about as long to read a cluster as to read four single pages. Waiting for the third
// page thus bounds the loss if the rest is never wanted.
constexpr uint64_t kClusterBytes = 128 * kKiB;
constexpr size_t kPagesThatCallForCluster = 3;

}  // namespace

ReadAhead::ReadAhead(FrameTable& table, Ftl& ftl, bool background) : table_(table), ftl_(ftl) {
  for (int i = 0; background && i < kReadAheadThreads; ++i) {
    workers_.push_back(
        std::make_unique<Worker>("read-ahead", [this] { return AtOnceIf(RunNextJob()); }));
  }
}

void ReadAhead::OnRead(FrameTable& table, CachedFile& file, PageSpan read) {
  ALPHAFS_CHECK(&table == &table_);
  const uint32_t page_size = table.page_size();
  const uint64_t max_window = std::min<uint64_t>(table.config().readahead_bytes / page_size,
                                                 table.limit() / kMinWindowsPerCache);
  const PageIndex file_end = RoundUp(file.size, page_size) / page_size;
  if (max_window == 0 || workers_.empty() || read.end >= file_end) return;
  if (!file.read_streams) file.read_streams = std::make_unique<ReadStreams>();
  PageSpan ahead = file.read_streams->OnRead(read, max_window);
  ahead.end = std::min(ahead.end, file_end);

  // The table's lock keeps other readers from taking the room in the meantime.
  while (ahead.first < ahead.end && QueueHasRoom(table)) {
    Job job;
    for (; ahead.first < ahead.end && job.size() * page_size < kJobBytes; ++ahead.first) {
      Add(table, file, ahead.first, job);
    }
    if (job.empty()) return;
    Enqueue(std::move(job));
  }
}

void ReadAhead::OnMiss(FrameTable& table, const CachedFile& file, PageIndex missed,
                       MutexLock& lock) {
  ALPHAFS_CHECK(&table == &table_);
  const uint32_t page_size = table.page_size();
  const uint64_t pages = kClusterBytes / page_size;
  const PageRange cluster{file.ino, RoundDown(missed, pages), RoundDown(missed, pages) + pages};
  // A guess must evict nothing, and is likely to pay only in a file that can stay cached.
  const auto has_room = [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(table.mutex) {
    return table.frame_count() + pages <= table.limit() && QueueHasRoom(table);
  };
  if (workers_.empty() || table.config().readahead_bytes < kClusterBytes ||
      file.size / page_size > table.limit() / 2 || !has_room()) {
    return;
  }
  const size_t present = table.CountFrames(cluster);
  if (present < kPagesThatCallForCluster || present == pages) return;

  std::vector<PageIndex> neighbours;
  {
    MutexUnlock unlock(table.mutex, lock);
    neighbours = NeighboursInLog(cluster, missed);
  }
  if (!has_room()) return;
  Job job;
  for (const PageIndex index : neighbours) Add(table, file, index, job);
  if (!job.empty()) Enqueue(std::move(job));
}

void ReadAhead::Add(FrameTable& table, const CachedFile& file, PageIndex index, Job& job) {
  Frame* frame = table.Prefetch(file, index);
  if (frame == nullptr) return;
  frame->content = Frame::Content::kLoading;
  job.push_back(frame);
}

std::vector<PageIndex> ReadAhead::NeighboursInLog(PageRange cluster, PageIndex missed) {
  std::vector<std::optional<PageEntry>> entries(cluster.end - cluster.first);
  if (!ftl_.Find({cluster.ino, cluster.first}, absl::MakeSpan(entries)).ok()) return {};
  // Holes, zeros and patched pages have no address.
  const auto address = [&](PageIndex index) -> uint64_t {
    return entries[index - cluster.first].value_or(PageEntry{}).offset;
  };
  const uint64_t centre = address(missed);
  if (centre == 0) return {};
  std::vector<PageIndex> neighbours;
  for (PageIndex index = cluster.first; index < cluster.end; ++index) {
    const uint64_t at = address(index);
    if (std::max(at, centre) - std::min(at, centre) <= kClusterBytes) neighbours.push_back(index);
  }
  return neighbours;
}

bool ReadAhead::QueueHasRoom(FrameTable& table) {
  MutexLock lock(mutex_);
  return jobs_.size() < table.config().max_read_ahead_jobs;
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
