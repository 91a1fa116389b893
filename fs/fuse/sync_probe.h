// Finds out whether sync(2) reaches the daemon of a fuseblk mount. The MountContext owns it.
// Thread-safe, but for Start.
//
// Linux passes it on from 6.18, but announces that nowhere, and vendors change older kernels. So
// the daemon calls syncfs(2) on its own mount and sees whether the request arrives.
#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "fs/fuse/kernel_flusher.h"
#include "fs/fuse/own_mounts.h"
#include "fs/fuse/request_loop.h"

namespace alphafs {

class SyncProbe {
 public:
  SyncProbe(RequestLoop& loop, KernelFlusher& flusher, OwnMounts& mounts)
      : loop_(loop), flusher_(flusher), mounts_(mounts) {}

  // Probes in a thread of its own, which then calls `report` with the answer. The mount is busy
  // until then. To be called at most once, before the kernel's INIT is answered.
  void Start(std::function<void(bool reaches)> report);
  // For the handler of a request. Returns once no probe is under way.
  void Await();

 private:
  RequestLoop& loop_;
  KernelFlusher& flusher_;
  OwnMounts& mounts_;
  std::atomic<bool> running_ = false;
  std::jthread thread_;
};

}  // namespace alphafs
