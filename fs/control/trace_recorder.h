// Writes the cache's requests to one file, in the format that the simulator reads. The Controller
// owns it.
//
// Requests go into a ring buffer, which the recorder's own thread empties. When the ring is full
// they are dropped and counted, so the cache never waits. The observer's methods must not run
// concurrently with each other, which the cache's lock ensures. Flush may be called from any
// thread.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "cache/options.h"
#include "ftl/base/mutex.h"
#include "ftl/base/unique_fd.h"
#include "ftl/base/worker.h"

namespace alphafs {

// The totals of all of a mount's traces. Has to outlive the recorders that add to it.
struct TraceCounters {
  std::atomic<uint64_t> recorded = 0;
  std::atomic<uint64_t> dropped = 0;
};

class TraceRecorder final : public RequestObserver {
 public:
  // 8 MiB: a quarter of a second at a million requests a second.
  static constexpr size_t kDefaultCapacity = 1 << 18;

  TraceRecorder(UniqueFd file, uint32_t page_size, TraceCounters& counters,
                size_t capacity = kDefaultCapacity);
  // Flushes.
  ~TraceRecorder() override;

  void OnRequest(TenantId tenant, PageId page, Access access) override;
  void OnForget(PageRange range) override;

  // Writes out all that was observed before the call. Once a write has failed this returns its
  // error, and all further requests count as dropped.
  absl::Status Flush();

 private:
  struct Event {
    PageRange pages;  // A request uses `first` only.
    TenantId tenant{};
    char letter = 0;  // 'R', 'W' or 'D', as in the file.
  };

  void Push(const Event& event);
  void Drain() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Write(absl::string_view lines) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const UniqueFd file_;
  TraceCounters& counters_;

  // A lock-free queue. The observer's methods push, and the holder of `mutex_` pops.
  std::vector<Event> ring_;
  std::atomic<uint64_t> pushed_ = 0;
  std::atomic<uint64_t> popped_ = 0;
  std::atomic<uint64_t> unreported_drops_ = 0;

  Mutex mutex_;  // Held while the ring is emptied and the file is written.
  uint64_t file_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);
  std::unique_ptr<Worker> writer_;
};

}  // namespace alphafs
