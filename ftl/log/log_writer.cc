#include "ftl/log/log_writer.h"

#include <cstring>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// A request takes no further bundle once it has this many bytes.
constexpr size_t kMaxRequestBytes = 3 * kMiB;
constexpr size_t kMaxQueuedBundles = 64;
// A larger flush can stall the device for so long that the queue fills up. This is also how much
// of the log recovery has to read in full, to find a torn bundle.
constexpr size_t kMaxUnflushedBytes = 16 * kMiB;

}  // namespace

LogWriter::LogWriter(Device& device, Health& health, uint64_t sequence, size_t max_queued_bytes,
                     bool background)
    : device_(device),
      health_(health),
      max_queued_bytes_(max_queued_bytes),
      written_(sequence),
      synced_(sequence) {
  if (!background) return;
  worker_ = std::make_unique<Worker>("log", [this] { return AtOnceIf(WriteInBackground()); });
}

bool LogWriter::WriteInBackground() {
  uint64_t written = 0;
  {
    MutexLock lock(mutex_);
    if (queue_.empty() || !WriteThrough(queue_.front().sequence, lock).ok()) return false;
    if (unflushed_bytes_ < kMaxUnflushedBytes) return true;
    written = written_;
  }
  return SyncThrough(written).ok();
}

void LogWriter::Enqueue(SealedBundle bundle) {
  MutexLock lock(mutex_);
  ALPHAFS_CHECK(bundle.sequence == written_ + queue_.size() + 1);
  ALPHAFS_CHECK(bundle.zeros_after <= zeros_.size());
  queued_bytes_ += bundle.queue_cost();
  queue_.push_back(std::move(bundle));
}

void LogWriter::StartWriteback() {
  if (worker_) worker_->Wake();
}

absl::Status LogWriter::WaitForRoom(size_t bytes) {
  MutexLock lock(mutex_);
  while (queue_.size() > kMaxQueuedBundles ||
         (queue_.size() > 1 && queued_bytes_ > max_queued_bytes_) ||
         (!queue_.empty() && bytes > 0 && queued_bytes_ + bytes > 2 * max_queued_bytes_)) {
    StartWriteback();
    RETURN_IF_ERROR(WriteThrough(queue_.front().sequence, lock));
  }
  return health_.failure();
}

absl::Status LogWriter::WriteThrough(uint64_t sequence) {
  MutexLock lock(mutex_);
  return WriteThrough(sequence, lock);
}

absl::Status LogWriter::WriteThrough(uint64_t sequence, MutexLock& lock) {
  while (written_ < sequence) {
    RETURN_IF_ERROR(health_.failure());
    if (writing_) {
      progress_.Wait(lock);
      continue;
    }
    RETURN_IF_ERROR(WriteOneRequest(lock));
  }
  return absl::OkStatus();
}

// On a slow device more bundles pile up, and so each request carries more of them.
absl::Status LogWriter::WriteOneRequest(MutexLock& lock) {
  ALPHAFS_CHECK(!writing_ && !queue_.empty());
  const Address start = queue_.front().address;
  absl::InlinedVector<absl::string_view, 8> parts;
  size_t bundles = 0;
  size_t bytes = 0;
  for (const SealedBundle& bundle : queue_) {
    if (bundle.address != start + bytes || bytes >= kMaxRequestBytes) break;
    parts.push_back(bundle.head);
    if (!bundle.payload.empty()) parts.push_back(bundle.payload);
    ++bundles;
    bytes += bundle.bytes();
    if (bundle.zeros_after == 0) continue;
    parts.emplace_back(zeros_.data(), bundle.zeros_after);
    break;
  }

  writing_ = true;
  absl::Status status;
  {
    MutexUnlock unlock(mutex_, lock);
    status = health_.Watch(device_.Write(Offset(start), parts));
  }
  writing_ = false;
  progress_.NotifyAll();
  // Bundles that failed stay queued, so that their pages can still be read.
  RETURN_IF_ERROR(status);
  written_ = queue_[bundles - 1].sequence;
  unflushed_bytes_ += bytes;
  for (; bundles > 0; --bundles) {
    queued_bytes_ -= queue_.front().queue_cost();
    queue_.pop_front();
  }
  return absl::OkStatus();
}

absl::Status LogWriter::SyncThrough(uint64_t sequence) {
  MutexLock lock(mutex_);
  RETURN_IF_ERROR(WriteThrough(sequence, lock));
  while (synced_ < sequence && health_.failure().ok()) {
    if (flushing_) {
      progress_.Wait(lock);
      continue;
    }
    flushing_ = true;
    const uint64_t covered = written_;
    unflushed_bytes_ = 0;
    {
      MutexUnlock unlock(mutex_, lock);
      if (health_.Watch(device_.Flush()).ok()) synced_ = covered;
    }
    flushing_ = false;
    progress_.NotifyAll();
  }
  return health_.failure();
}

bool LogWriter::CopyIfQueued(Address address, absl::Span<char> out) {
  MutexLock lock(mutex_);
  for (const SealedBundle& bundle : queue_) {
    if (address < bundle.address) continue;
    uint64_t offset = address - bundle.address;
    for (const absl::string_view part : {bundle.head, bundle.payload}) {
      if (offset < part.size()) {
        std::memcpy(out.data(), part.data() + offset, out.size());
        return true;
      }
      offset -= part.size();
    }
  }
  return false;
}

}  // namespace alphafs
