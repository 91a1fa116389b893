// What the two simulated halves of a volume share: one lock, so that they can lose power at the
// same instant, and one hook, which sees every request before it is carried out. Thread-safe.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

#include "absl/status/status.h"
#include "ftl/base/mutex.h"
#include "ftl/device/device.h"

namespace alphafs::test {

inline constexpr size_t kSectorSize = 512;

struct SimRequest {
  enum Kind : uint8_t {
    kRead,
    kWrite,
    kFlush,
    kDiscard,
    kMapRead,
    kMapWrite,  // Also the making, renaming and removal of a file.
    kMapSync,
  };
  Kind kind = kRead;
  Extent extent;  // On the device.

  bool to_map() const { return kind >= kMapRead; }
  bool reads() const { return kind == kRead || kind == kMapRead; }
};

class SimPower {
 public:
  // Runs in the requesting thread with no lock of the simulation held, so it may wait, or cut the
  // power. An error fails the request.
  using Hook = std::function<absl::Status(const SimRequest&)>;

  // An empty hook lets everything pass.
  void SetHook(Hook hook) {
    MutexLock lock(mutex_);
    hook_ = hook ? std::make_shared<Hook>(std::move(hook)) : nullptr;
  }

  absl::Status Admit(const SimRequest& request) ABSL_LOCKS_EXCLUDED(mutex_) {
    std::shared_ptr<Hook> hook;
    {
      MutexLock lock(mutex_);
      hook = hook_;
    }
    return hook ? (*hook)(request) : absl::OkStatus();
  }

  Mutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }

 private:
  Mutex mutex_;
  std::shared_ptr<Hook> hook_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs::test
