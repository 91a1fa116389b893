#include "fs/fuse/sync_probe.h"

#include <unistd.h>

#include <utility>

#include "ftl/base/worker.h"

namespace alphafs {

void SyncProbe::Start(std::function<void(bool reaches)> report) {
  running_ = true;
  thread_ = std::jthread([this, report = std::move(report)] {
    BecomeBackgroundThread("probe");
    if (const InsideFd inside = mounts_.FindDirectory(getpid()); inside.valid()) {
      flusher_.Flush(inside.fd(), {});
    }
    report(flusher_.has_seen_syncfs());
    running_ = false;
    running_.notify_all();
  });
}

void SyncProbe::Await() {
  if (!running_) return;
  const RequestLoop::KernelWait wait(loop_);
  if (wait.may_wait()) running_.wait(true);
}

}  // namespace alphafs
