#include "ftl/log_writer.h"

#include <cstring>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// No bundle is added to a request that has this much.
constexpr size_t kMostRunBytes = 3 * kMiB;
// Enough to gather the next run while one is written, and little for an fsync to wait on.
constexpr size_t kMostQueuedBytes = 2 * kMostRunBytes;
constexpr size_t kMostQueuedBundles = 64;
// A flush of more can stall the device for longer than the queue lasts. It is also what recovery
// has to read in full, to find a torn bundle.
constexpr size_t kMostUnflushedBytes = 16 * kMiB;

}  // namespace

LogWriter::LogWriter(Device& device, Health& health, uint64_t sequence, const OpenOptions& options)
    : device_(device),
      health_(health),
      skip_flush_(options.sabotage == Sabotage::kSkipFlush),
      written_(sequence),
      synced_(sequence) {
  // Large buffers are fresh mappings, and so `zeros_` is zeros without being touched.
  if (!options.background || options.read_only) return;
  worker_ =
      std::make_unique<Worker>("log", std::chrono::hours(1), [this] { return StepInBackground(); });
}

bool LogWriter::StepInBackground() {
  uint64_t written = 0;
  {
    MutexLock lock(mutex_);
    if (queue_.empty() || !WriteThroughLocked(queue_.front().sequence).ok()) return false;
    if (unflushed_bytes_ < kMostUnflushedBytes) return true;
    written = written_;
  }
  return SyncThrough(written).ok();
}

void LogWriter::Enqueue(SealedBundle bundle) {
  MutexLock lock(mutex_);
  queued_bytes_ += bundle.weight();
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
    RETURN_IF_ERROR(WriteRun());
  }
  return absl::OkStatus();
}

// The slower the device, the more bundles wait, and the fewer requests they then take.
absl::Status LogWriter::WriteRun() {
  const Address start = queue_.front().address;
  absl::InlinedVector<absl::string_view, 8> parts;
  size_t bundles = 0;
  size_t bytes = 0;
  for (const SealedBundle& bundle : queue_) {
    if (bundle.address != start + bytes || bytes >= kMostRunBytes) break;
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
    MutexUnlock unlock(mutex_);
    status = health_.Watch(device_.Write(Offset(start), parts));
  }
  writing_ = false;
  progress_.NotifyAll();
  // Bundles that failed stay queued, so that their pages can still be read.
  RETURN_IF_ERROR(status);
  written_ = queue_[bundles - 1].sequence;
  unflushed_bytes_ += bytes;
  for (; bundles > 0; --bundles) {
    queued_bytes_ -= queue_.front().weight();
    queue_.pop_front();
  }
  return absl::OkStatus();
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
    unflushed_bytes_ = 0;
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
