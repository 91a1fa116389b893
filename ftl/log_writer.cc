#include "ftl/log_writer.h"

#include <cstring>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Enough to keep the device busy while the next bundle is made, and little for an fsync to wait on.
constexpr size_t kMostQueuedBytes = 3 * kMiB;
constexpr size_t kMostQueuedBundles = 64;

}  // namespace

LogWriter::LogWriter(Device& device, Health& health, uint64_t sequence, const OpenOptions& options)
    : device_(device),
      health_(health),
      skip_flush_(options.sabotage == Sabotage::kSkipFlush),
      written_(sequence),
      synced_(sequence) {
  // Large buffers are fresh mappings, and so `zeros_` is zeros without being touched.
  if (!options.background || options.read_only) return;
  worker_ = std::make_unique<Worker>("log", std::chrono::hours(1), [this] {
    MutexLock lock(mutex_);
    return !queue_.empty() && WriteThroughLocked(queue_.front().sequence).ok();
  });
}

void LogWriter::Enqueue(SealedBundle bundle) {
  MutexLock lock(mutex_);
  queued_bytes_ += bundle.head.size() + bundle.payload.size();
  queue_.push_back(std::move(bundle));
}

void LogWriter::Kick() {
  if (worker_) worker_->Wake();
}

absl::Status LogWriter::WaitForRoom() {
  MutexLock lock(mutex_);
  while (queue_.size() > kMostQueuedBundles ||
         (queue_.size() > 1 && queued_bytes_ > kMostQueuedBytes)) {
    Kick();
    RETURN_IF_ERROR(WriteThroughLocked(queue_.front().sequence));
  }
  return health_.failure();
}

absl::Status LogWriter::WriteThrough(uint64_t sequence) {
  MutexLock lock(mutex_);
  return WriteThroughLocked(sequence);
}

absl::Status LogWriter::WriteThroughLocked(uint64_t sequence) {
  while (written_ < sequence) {
    RETURN_IF_ERROR(health_.failure());
    if (writing_) {
      progress_.Wait(mutex_);
      continue;
    }
    writing_ = true;
    const SealedBundle& bundle = queue_.front();
    absl::Status status;
    {
      MutexUnlock unlock(mutex_);
      status = health_.Watch(Write(bundle));
    }
    writing_ = false;
    progress_.NotifyAll();
    // A bundle that failed stays queued, so that its pages can still be read.
    RETURN_IF_ERROR(status);
    written_ = bundle.sequence;
    queued_bytes_ -= bundle.head.size() + bundle.payload.size();
    queue_.pop_front();
  }
  return absl::OkStatus();
}

absl::Status LogWriter::Write(const SealedBundle& bundle) {
  absl::InlinedVector<absl::string_view, 3> parts = {bundle.head};
  if (!bundle.payload.empty()) parts.push_back(bundle.payload);
  if (bundle.zeros_after > 0) parts.emplace_back(zeros_.data(), bundle.zeros_after);
  return device_.Write(Offset(bundle.address), parts);
}

absl::Status LogWriter::SyncThrough(uint64_t sequence) {
  MutexLock lock(mutex_);
  RETURN_IF_ERROR(WriteThroughLocked(sequence));
  while (synced_ < sequence && health_.failure().ok()) {
    if (flushing_) {
      progress_.Wait(mutex_);
      continue;
    }
    flushing_ = true;
    const uint64_t covered = written_;
    {
      MutexUnlock unlock(mutex_);
      if (skip_flush_ || health_.Watch(device_.Flush()).ok()) synced_ = covered;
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
