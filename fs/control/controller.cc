#include "fs/control/controller.h"

#include <unistd.h>

#include "absl/strings/str_cat.h"
#include "fs/control/control_request.h"
#include "fs/control/option_table.h"
#include "fs/control/stats_formats.h"
#include "ftl/base/blocking.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

void LogChanges(const MountOptions& before, const MountOptions& after) {
  std::string changes;
  for (const Option& option : AllOptions()) {
    const std::string value = option.value.format(after);
    if (value == option.value.format(before)) continue;
    absl::StrAppend(&changes, " ", option.name, "=", value);
  }
  if (!changes.empty()) Log(Severity::kInfo, "set" + changes);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Controller>> Controller::Create(Filesystem& filesystem,
                                                               const MountOptions& options,
                                                               const MountPaths& paths) {
  std::unique_ptr<Controller> controller(new Controller(filesystem, options, paths));
  MutexLock lock(controller->change_mutex_);
  RETURN_IF_ERROR(controller->SwitchTrace(options.trace));
  return controller;
}

Controller::Controller(Filesystem& filesystem, const MountOptions& options, MountPaths paths)
    : filesystem_(filesystem),
      paths_(std::move(paths)),
      page_size_(filesystem.ftl().geometry().page_size),
      tenant_key_(options.tenant),
      sync_(options.sync),
      dirsync_(options.dirsync),
      options_(options) {}

Controller::~Controller() { filesystem_.SetObserver(nullptr); }

MountOptions Controller::options() const {
  MutexLock lock(mutex_);
  return options_;
}

std::string Controller::Read(ControlFile file) {
  if (file == ControlFile::kControl) return FormatOptionLines(options());
  const std::vector<Statistic> statistics = ListStatistics(TakeSnapshot());
  if (file == ControlFile::kStatsJson) return FormatStatsJson(statistics);
  if (file == ControlFile::kMetrics) return FormatStatsMetrics(statistics);
  return FormatStatsText(statistics);
}

absl::Status Controller::Execute(absl::string_view text,
                                 absl::FunctionRef<absl::Status()> fetch_kernel_pages) {
  AboutToBlock();
  const absl::StatusOr<std::vector<Action>> actions = ApplySettings(text);
  if (!actions.ok()) {
    Log(Severity::kWarning, absl::StrCat("control: ", actions.status().message()));
    return Error(EINVAL);  // Only the errno reaches the writer.
  }
  for (const Action action : *actions) {
    absl::Status status = action == Action::kFlush ? fetch_kernel_pages() : absl::OkStatus();
    status.Update(PerformAction(action));
    if (!status.ok()) {
      Log(Severity::kError, absl::StrCat("control: ", status.message()));
      return status;
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Action>> Controller::ApplySettings(absl::string_view text) {
  MutexLock lock(change_mutex_);
  const MountOptions before = options();
  ASSIGN_OR_RETURN(ControlRequest request, ParseControlRequest(text, before, page_size_));
  if (request.options != before) {
    RETURN_IF_ERROR(ChangeOptions(std::move(request.options)));
    LogChanges(before, options());
  }
  return std::move(request.actions);
}

absl::Status Controller::ChangeOptions(MountOptions wanted) {
  SettleOptions(wanted, page_size_);
  ASSIGN_OR_RETURN(const Tuning tuning, ToTuning(wanted, page_size_));
  // The last step that can fail, and the first that changes anything.
  if (wanted.trace != options().trace) RETURN_IF_ERROR(SwitchTrace(wanted.trace));
  filesystem_.Retune(tuning);
  tenant_key_ = wanted.tenant;
  sync_ = wanted.sync;
  dirsync_ = wanted.dirsync;
  MutexLock lock(mutex_);
  options_ = std::move(wanted);
  return absl::OkStatus();
}

absl::Status Controller::SwitchTrace(const std::string& path) {
  std::unique_ptr<TraceRecorder> trace;
  if (!path.empty()) {
    ASSIGN_OR_RETURN(UniqueFd file, CreateTraceFile(path, paths_));
    trace = std::make_unique<TraceRecorder>(std::move(file), page_size_, trace_counters_,
                                            options().Budget().trace_events);
  }
  filesystem_.SetObserver(trace.get());
  trace_ = std::move(trace);
  return absl::OkStatus();
}

absl::Status Controller::PerformAction(Action action) {
  if (action == Action::kDropCache) return filesystem_.DropCache();
  if (action == Action::kClean) return filesystem_.ftl().Clean();

  RETURN_IF_ERROR(filesystem_.SyncAll());
  RETURN_IF_ERROR(filesystem_.ftl().Checkpoint());
  MutexLock lock(change_mutex_);
  return trace_ != nullptr ? trace_->Flush() : absl::OkStatus();
}

Snapshot Controller::TakeSnapshot() {
  const MountOptions in_force = options();
  const MemoryBudget budget = in_force.Budget();
  Snapshot snapshot{
      .filesystem = filesystem_.Stats(),
      .pid = static_cast<uint64_t>(getpid()),
      .uptime_seconds = std::chrono::duration<double>(Clock::now() - started_).count(),
      .sync_is_durable = sync_is_durable_ || in_force.read_only,
      .umount_is_durable = umount_is_durable_ || in_force.read_only,
      .page_size = page_size_,
      .capacity_pages = in_force.CacheSize(page_size_) / page_size_,
      .alpha = *in_force.alpha,
      .trace_recorded = trace_counters_.recorded,
      .trace_dropped = trace_counters_.dropped,
      .memory_limit = budget.limit,
      .memory_budget = budget.TotalWith(in_force.CacheSize(page_size_)),
  };
  for (size_t i = 0; i < kOperations; ++i) snapshot.latencies[i] = latencies_[i].Summarize();
  return snapshot;
}

}  // namespace alphafs
