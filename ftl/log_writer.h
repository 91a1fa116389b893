// Takes sealed bundles to the device, in order, and makes them durable. Thread-safe.
//
// Whoever needs a bundle written writes it, unless someone else is at it already; the background
// thread is one more such caller. So an fsync waits for no thread to wake, and shares its flush.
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
#include "ftl/format/geometry.h"
#include "ftl/health.h"
#include "ftl/options.h"

namespace alphafs {

struct SealedBundle {
  uint64_t sequence = 0;
  Address address{};
  Buffer head_buffer;
  absl::string_view head;  // The header and records, in whole blocks.
  std::shared_ptr<Buffer> payload_buffer;
  absl::string_view payload;  // In whole blocks.
  size_t zeros_after = 0;     // To be written along with it; at most kMostZerosAfter.

  size_t bytes() const { return head.size() + payload.size(); }
  // What it counts for in the queue. Pages that compressed well leave most of their buffer unused.
  size_t weight() const {
    return std::max(bytes(), payload_buffer ? payload_buffer->size() / 2 : 0);
  }
};

inline constexpr size_t kMostZerosAfter = kMiB;

class LogWriter {
 public:
  // All up to `sequence` is durable already.
  LogWriter(Device& device, Health& health, uint64_t sequence, const OpenOptions& options);

  // Never waits. Callers bound the queue with WaitForRoom.
  void Enqueue(SealedBundle bundle);
  // Has the background thread write what is queued.
  void Kick();
  absl::Status WaitForRoom();

  absl::Status WriteThrough(uint64_t sequence);
  absl::Status SyncThrough(uint64_t sequence);
  uint64_t synced() const { return synced_; }

  // Copies the bytes at `address` if they have yet to reach the device, and says whether it did.
  bool CopyIfQueued(Address address, absl::Span<char> out);

 private:
  // Returns whether there may be more to do.
  bool StepInBackground();
  absl::Status WriteThroughLocked(uint64_t sequence) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Writes, with one request, the first queued bundle and those that follow it on the device.
  absl::Status WriteRun() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Device& device_;
  Health& health_;
  const bool skip_flush_;
  const Buffer zeros_{kMostZerosAfter};

  Mutex mutex_;
  CondVar progress_;
  std::deque<SealedBundle> queue_ ABSL_GUARDED_BY(mutex_);
  size_t queued_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t unflushed_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t written_ ABSL_GUARDED_BY(mutex_);
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
  bool flushing_ ABSL_GUARDED_BY(mutex_) = false;
  std::atomic<uint64_t> synced_;
  std::unique_ptr<Worker> worker_;
};

}  // namespace alphafs
