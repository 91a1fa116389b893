// Takes sealed bundles to the device, in order, and makes them durable. Thread-safe.
//
// A thread that needs a bundle written or flushed does that itself, or waits if another thread is
// doing it already. The background thread is just one more such caller. So an fsync never waits
// for a thread to wake up, and concurrent fsyncs share one write and one flush.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/base/worker.h"
#include "ftl/device/buffer.h"
#include "ftl/device/device.h"
#include "ftl/device/health.h"
#include "ftl/format/geometry.h"

namespace alphafs {

inline constexpr size_t kMaxZerosAfterBundle = kMiB;

// A bundle whose bytes and address are final.
struct SealedBundle {
  uint64_t sequence = 0;
  Address address{};
  Buffer head_buffer;
  absl::string_view head;  // The header, the records and the parity, in whole blocks.
  std::shared_ptr<Buffer> payload_buffer;
  absl::string_view payload;  // The pages, in whole blocks. Empty if they fit into `head`.
  size_t zeros_after = 0;     // Padding for the same request; see ZeroPadding.

  size_t bytes() const { return head.size() + payload.size(); }
  // What the bundle counts for against the queue's limit. Pages that compressed well leave most of
  // their buffer unused, but still keep all of it in memory.
  size_t queue_cost() const {
    return std::max(bytes(), payload_buffer ? payload_buffer->size() / 2 : 0);
  }
};

class LogWriter {
 public:
  // The bundles up to `sequence` are durable already. `background` starts the background thread.
  LogWriter(Device& device, Health& health, uint64_t sequence, size_t max_queued_bytes,
            bool background);

  // Queues the next bundle, and never waits. Callers bound the queue by calling WaitForRoom first.
  void Enqueue(SealedBundle bundle) ABSL_LOCKS_EXCLUDED(mutex_);
  // Writes bundles until the queue is within its limits. A caller that is about to fill a buffer
  // names its `bytes`, which together with the queue then take at most twice the limit.
  absl::Status WaitForRoom(size_t bytes = 0) ABSL_LOCKS_EXCLUDED(mutex_);
  // Wakes the background thread to write what is queued.
  void StartWriteback();

  // Returns once the bundles up to `sequence` are written.
  absl::Status WriteThrough(uint64_t sequence) ABSL_LOCKS_EXCLUDED(mutex_);
  // Returns once they are written and flushed.
  absl::Status SyncThrough(uint64_t sequence) ABSL_LOCKS_EXCLUDED(mutex_);
  // The last bundle that is known to be durable.
  uint64_t synced() const { return synced_; }

  // Copies the bytes at `address` if they have yet to reach the device, and says whether it did.
  bool CopyIfQueued(Address address, absl::Span<char> out) ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  // Returns whether there may be more to do.
  bool WriteInBackground() ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status WriteThrough(uint64_t sequence, MutexLock& lock)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Writes the first queued bundle, together with those that directly follow it on the device.
  absl::Status WriteOneRequest(MutexLock& lock) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Device& device_;
  Health& health_;
  const size_t max_queued_bytes_;
  const Buffer zeros_ = Buffer::Zeros(kMaxZerosAfterBundle);

  Mutex mutex_;       // Released during I/O.
  CondVar progress_;  // Notified when a write or a flush ends.
  std::deque<SealedBundle> queue_ ABSL_GUARDED_BY(mutex_);
  size_t queued_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t unflushed_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t written_ ABSL_GUARDED_BY(mutex_);  // The last bundle that has been written.
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
  bool flushing_ ABSL_GUARDED_BY(mutex_) = false;
  std::atomic<uint64_t> synced_;
  std::unique_ptr<Worker> worker_;
};

}  // namespace alphafs
