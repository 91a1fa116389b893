#include "fs/control/trace_recorder.h"

#include <algorithm>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "fs/control/trace_file.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

// The writer lets requests gather, since waking it costs the cache a system call under its lock.
constexpr auto kWriteDelay = std::chrono::milliseconds(20);
constexpr uint64_t kEventsPerWrite = 8192;

}  // namespace

TraceRecorder::TraceRecorder(UniqueFd file, uint32_t page_size, TraceCounters& counters,
                             size_t capacity)
    : file_(std::move(file)), counters_(counters), ring_(capacity) {
  MutexLock lock(mutex_);
  Write(absl::StrCat(kTraceSignature, " page_size=", page_size, "\n"));
  writer_ = std::make_unique<Worker>("trace", [this] {
    Flush().IgnoreError();
    return kNever;
  });
}

TraceRecorder::~TraceRecorder() {
  writer_.reset();
  Flush().IgnoreError();  // Write has logged any failure.
}

void TraceRecorder::OnRequest(TenantId tenant, PageId page, Access access) {
  Push({{page.ino, page.index}, tenant, access == Access::kWrite ? 'W' : 'R'});
}

void TraceRecorder::OnForget(PageRange range) { Push({range, {}, 'D'}); }

absl::Status TraceRecorder::Flush() {
  MutexLock lock(mutex_);
  Drain();
  return failure_;
}

void TraceRecorder::Push(const Event& event) {
  const uint64_t position = pushed_.load(std::memory_order_relaxed);
  if (position - popped_.load(std::memory_order_acquire) == ring_.size()) {
    ++unreported_drops_;
    ++counters_.dropped;
    writer_->WakeWithin(kWriteDelay);
    return;
  }
  ring_[position % ring_.size()] = event;
  pushed_ = position + 1;
  writer_->WakeWithin(kWriteDelay);
}

void TraceRecorder::Drain() {
  const uint64_t end = pushed_;
  std::string lines;
  for (uint64_t next = popped_.load(); next < end; lines.clear()) {
    const uint64_t count = std::min(end - next, kEventsPerWrite);
    for (uint64_t i = 0; i < count; ++i) {
      const auto& [pages, tenant, letter] = ring_[next++ % ring_.size()];
      const bool forget = letter == 'D';
      absl::StrAppend(&lines, absl::string_view(&letter, 1), " ", static_cast<uint64_t>(pages.ino),
                      ":", pages.first, forget ? " " : " t",
                      forget ? pages.end : static_cast<uint64_t>(tenant), "\n");
    }
    popped_.store(next, std::memory_order_release);
    Write(lines);
    (failure_.ok() ? counters_.recorded : counters_.dropped) += count;
  }
  if (const uint64_t drops = unreported_drops_.exchange(0); drops > 0) {
    Write(absl::StrCat("# dropped ", drops, "\n"));
  }
}

void TraceRecorder::Write(absl::string_view lines) {
  if (!failure_.ok()) return;
  for (absl::string_view rest = lines; !rest.empty();) {
    const ssize_t written = write(file_.get(), rest.data(), rest.size());
    if (written < 0 && errno != EINTR) {
      failure_ = SystemError("the trace ends early, since it cannot be written");
      Log(Severity::kWarning, failure_.message());
      // Half a line would make the simulator refuse the rest as well.
      std::ignore = ftruncate(file_.get(), static_cast<off_t>(file_bytes_));
      return;
    }
    rest.remove_prefix(std::max<ssize_t>(written, 0));
  }
  file_bytes_ += lines.size();
}

}  // namespace alphafs
