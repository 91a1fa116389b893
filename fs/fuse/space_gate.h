// Stops writers before the kernel has accepted more from them than the volume can take. The
// MountContext owns it. Thread-safe; the only lock is that of its SpacePromises.
//
// A write that reaches the daemon while the program waits is simply refused. Two kinds of write
// reach the daemon only after the kernel has acknowledged them, and each is stopped at a request
// that the kernel sends first:
//
// - A store to a mapping is preceded by a READ of the page. Failing that gives SIGBUS, as on ext4.
// - Under kernel_cache=writeback, write(2) is preceded by a GETATTR unless the attributes are
//   cached. Failing that gives ENOSPC. So on a nearly full volume the gate *watches writes*: it
//   lets the kernel cache no attributes of files that can be written.
//
// What the gate admits in these ways counts as promised (see space_promises.h). The promises
// overestimate, so when a request does not fit beside them, the gate fetches the kernel's pages to
// learn the true figure before it refuses. "A full volume" in docs/design.md has the whole policy.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/kernel_pages.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/requester.h"
#include "fs/fuse/space_promises.h"
#include "ftl/options.h"

namespace alphafs {

class Files;
class Ftl;
class Names;

class SpaceGate {
 public:
  // The claim to make a write with, and how many of its bytes to write.
  struct Permit {
    Claim claim = Claim::kNewData;
    uint64_t bytes = 0;
  };

  // `writeback` tells whether the kernel is asked to buffer writes.
  SpaceGate(const Ftl& ftl, Names& names, Files& files, const Handles& handles,
            KernelPages& kernel_pages, RequestLoop& loop, bool writeback);

  // The next five may wait for other requests to be served, so the caller holds no lock.
  // `requester` is the thread whose request is being served.
  //
  // These two make what room they can for a request that fails by itself if there is too little.
  Permit PrepareWrite(const StoredHandle& handle, uint64_t offset, uint64_t bytes, pid_t requester);
  void PrepareAllocation(uint64_t bytes, pid_t requester);
  // For a READ that fills the kernel's cache. ENOSPC if it seems to precede a store that would not
  // fit.
  absl::Status AdmitRead(const StoredHandle& handle, uint64_t offset, uint64_t bytes,
                         pid_t requester);
  // For the GETATTR before a `write` that the kernel is going to buffer. ENOSPC if the write would
  // not fit.
  absl::Status AdmitBufferedWrite(const StoredHandle& handle, const ThreadActivity& write,
                                  pid_t requester);
  // Waits for the requests that let deleted files be removed. The kernel sends those only after the
  // last close(2) has returned.
  void AwaitDeletions();

  // Whether a file that is about to be made with the `flags` of open(2) would be a journal.
  bool WouldBeJournal(Ino directory, int flags) const;

  // Starts or stops watching writes, going by the space that is free once `coming_bytes` more are
  // in use. Returns whether writes are watched.
  bool WatchWritesIfNearlyFull(uint64_t coming_bytes = 0);

 private:
  // The space that a request would add, and how far into the reserve it may go.
  struct Need {
    uint64_t bytes = 0;
    Claim claim = Claim::kNewData;
  };
  struct Verdict {
    Need need;
    bool fits = false;
  };
  // Making room can change a need, so the steps below take a function that measures it anew.
  using Measurer = absl::FunctionRef<Need()>;

  // Measuring.
  uint64_t SizeOf(Ino ino) const;
  // Whether `need` fits if `other_bytes` are taken as well as the space in use.
  bool Fits(Need need, uint64_t other_bytes) const;
  // `claim` is the one for new data, unless the file is a journal that needs its own.
  Need Measure(const StoredHandle& handle, uint64_t offset, uint64_t bytes, Claim claim) const;
  Need MeasureBufferedWrite(const StoredHandle& handle, const ThreadActivity& write) const;
  bool IsJournal(const StoredHandle& handle, uint64_t end) const;
  // Whether a file in `directory` that is older than `ino` could be a database that is in use.
  bool HasOpenDatabase(Ino directory, Ino ino) const;

  // Making room. MakeRoom takes the steps in order until the need fits: FetchKernelPages,
  // AwaitDeletions, and ReclaimSpace, which is the only one that needs nothing from the kernel.
  Verdict MakeRoom(Measurer measure, pid_t requester);
  void FetchKernelPages(pid_t requester);
  Verdict ReclaimSpace(Measurer measure);

  // The parts of AdmitRead.
  Verdict MakeRoomForStore(const StoredHandle& handle, uint64_t offset, uint64_t bytes,
                           pid_t requester);
  bool IsLikelyStore(Ino ino, Need need, uint64_t bytes, pid_t requester) const;

  // The parts of AdmitBufferedWrite. TryPromise fails unless `need` fits beside the other promises.
  bool TryPromise(Need need, const ThreadActivity& write, pid_t requester);
  absl::Status MakeRoomAndPromise(const StoredHandle& handle, const ThreadActivity& write,
                                  pid_t requester);

  const Ftl& ftl_;
  Names& names_;
  Files& files_;
  const Handles& handles_;
  KernelPages& kernel_pages_;
  RequestLoop& loop_;
  // A bound on the bytes of writes that the kernel buffers, or 0 if it buffers none.
  const uint64_t max_buffered_bytes_;

  SpacePromises promises_;
  std::atomic<bool> watching_writes_ = false;
  std::atomic<bool> read_is_making_room_ = false;
};

}  // namespace alphafs
