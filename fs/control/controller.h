// Implements the files in MOUNTPOINT/.alphafs: keeps the options in force, changes them,
// reports statistics and records the trace.
//
// The mount command owns it, and destroys it before the Filesystem. Thread-safe.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "fs/control/control_request.h"
#include "fs/control/latency.h"
#include "fs/control/options.h"
#include "fs/control/statistics.h"
#include "fs/control/trace_file.h"
#include "fs/control/trace_recorder.h"
#include "ftl/base/mutex.h"

namespace alphafs {

enum class ControlFile { kStats, kStatsJson, kMetrics, kControl, kBackup };

class Controller {
 public:
  // `options` have been through SettleOptions, and `filesystem` was opened with them. Starts the
  // trace that they ask for.
  static absl::StatusOr<std::unique_ptr<Controller>> Create(Filesystem& filesystem,
                                                            const MountOptions& options,
                                                            const MountPaths& paths);
  // Completes the trace.
  ~Controller();

  // The options in force, with `alpha` and `seed` filled in.
  MountOptions options() const;
  // The options that every request needs. These take no lock.
  TenantKey tenant_key() const { return tenant_key_.load(std::memory_order_relaxed); }
  bool sync() const { return sync_.load(std::memory_order_relaxed); }
  bool dirsync() const { return dirsync_.load(std::memory_order_relaxed); }

  // The file's whole contents, from one snapshot.
  std::string Read(ControlFile file);

  // Carries out one write to `control`: first its settings, all or none, then its actions in order.
  // Text that is refused gives EINVAL and a failed action its own error; both are logged.
  // The action `flush` begins with `fetch_kernel_pages`, which has the kernel write back its dirty
  // pages and is called with no lock held.
  absl::Status Execute(absl::string_view text,
                       absl::FunctionRef<absl::Status()> fetch_kernel_pages);

  // For the statistics: the kernel passes this system call on to the daemon, and waits.
  void NoteSyncIsDurable() { sync_is_durable_ = true; }
  void NoteUmountIsDurable() { umount_is_durable_ = true; }

  // Takes no lock.
  void RecordLatency(Operation operation, std::chrono::nanoseconds latency) {
    latencies_[static_cast<size_t>(operation)].Record(latency);
  }

 private:
  Controller(Filesystem& filesystem, const MountOptions& options, MountPaths paths);

  // Applies the settings in `text`, and returns the actions that it asks for.
  absl::StatusOr<std::vector<Action>> ApplySettings(absl::string_view text);
  // A failure changes nothing.
  absl::Status ChangeOptions(MountOptions wanted) ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  // Ends the trace, and starts one in `path` unless that is empty. A failure changes nothing.
  absl::Status SwitchTrace(const std::string& path) ABSL_EXCLUSIVE_LOCKS_REQUIRED(change_mutex_);
  absl::Status PerformAction(Action action);
  Snapshot TakeSnapshot();

  Filesystem& filesystem_;
  const MountPaths paths_;
  const uint32_t page_size_;
  const Clock::time_point started_ = Clock::now();
  TraceCounters trace_counters_;
  std::atomic<TenantKey> tenant_key_;
  std::atomic<bool> sync_;
  std::atomic<bool> dirsync_;
  std::atomic<bool> sync_is_durable_ = false;
  std::atomic<bool> umount_is_durable_ = false;
  LatencyHistogram latencies_[kOperations];

  // Held throughout a change of options, which may be slow. Readers take only `mutex_`.
  Mutex change_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  std::unique_ptr<TraceRecorder> trace_ ABSL_GUARDED_BY(change_mutex_);
  mutable Mutex mutex_;
  MountOptions options_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
