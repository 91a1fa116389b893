// Whether the volume may still be written. The first failure is kept for good: after a write or
// flush has failed, nothing tells what the device holds. Thread-safe.
#pragma once

#include <atomic>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/mutex.h"
#include "ftl/base/status.h"

namespace alphafs {

class Health {
 public:
  // Fails the volume if `status` is an error. Returns `status` either way.
  absl::Status Watch(const absl::Status& status) {
    if (status.ok()) return status;
    MutexLock lock(mutex_);
    if (failure_.ok()) {
      failure_ = status;
      failed_ = true;
      Log(Severity::kError, absl::StrCat("the volume is now read-only: ", status.message()));
    }
    return status;
  }

  absl::Status failure() const {
    if (!failed_) return absl::OkStatus();
    MutexLock lock(mutex_);
    return failure_;
  }

 private:
  std::atomic<bool> failed_ = false;
  mutable Mutex mutex_;
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
