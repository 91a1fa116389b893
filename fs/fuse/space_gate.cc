#include "fs/fuse/space_gate.h"

#include <algorithm>
#include <thread>
#include <utility>
#include <vector>

#include "fs/core/files.h"
#include "fs/core/names.h"
#include "ftl/base/kernel_page.h"
#include "ftl/base/machine_memory.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// By default Linux lets a fifth of the memory be dirty, and a FUSE mount have 1 % of that. This is
// twice as much.
constexpr uint64_t kMemoryPerBufferedByte = 250;
// Promised to a write whose length is not known.
constexpr uint64_t kUnknownWriteBytes = kMiB;
constexpr uint64_t kLongWriteBytes = 64 * kKiB;
constexpr std::chrono::seconds kMaxWaitForLongWrites{10};
constexpr std::chrono::milliseconds kSpacePollPeriod{2};
// Other writers can take the room between the making and the using of it.
constexpr int kMaxAttempts = 16;

}  // namespace

SpaceGate::SpaceGate(Filesystem& filesystem, Handles& handles, KernelPages& kernel_pages,
                     RequestLoop& loop, bool writeback)
    : filesystem_(filesystem),
      handles_(handles),
      kernel_pages_(kernel_pages),
      loop_(loop),
      max_buffered_bytes_(writeback ? MachineMemory() / kMemoryPerBufferedByte : 0) {}

uint64_t SpaceGate::promised() const {
  const uint64_t fetched = promised_before_fetch_;  // First, as it never passes the other.
  return promised_ever_ - fetched + long_write_bytes_;
}

uint64_t SpaceGate::SizeOf(Ino ino) { return filesystem_.files().SizeOf(ino).value_or(0); }

bool SpaceGate::Fits(Need need, uint64_t beside) const {
  const Ftl& ftl = filesystem_.ftl();
  return need.bytes == 0 || ftl.used_bytes() + beside + need.bytes <= ftl.Limit(need.claim);
}

// A database that deletes rows first writes to a small file beside its own, which it made later.
bool SpaceGate::IsJournal(const Handle& handle, uint64_t end) {
  const Ftl& ftl = filesystem_.ftl();
  const Ino ino = handle.file->ino;
  const uint64_t max_size = ftl.Limit(Claim::kJournal) - ftl.Limit(Claim::kNewData);
  if (!handle.read_write() || std::max(end, SizeOf(ino)) > max_size) return false;
  const absl::StatusOr<Ino> directory = filesystem_.names().DirectoryOf(ino);
  return std::ranges::any_of(handles_.FilesWith(&Handle::read_write), [&](Ino other) {
    return other < ino && SizeOf(other) > 0 && filesystem_.names().DirectoryOf(other) == directory;
  });
}

SpaceGate::Need SpaceGate::Measure(const Handle& handle, uint64_t offset, uint64_t bytes,
                                   Claim claim) {
  // If the map cannot be read, the request fails by itself.
  const SpaceNeeded space =
      filesystem_.files().SpaceFor(*handle.file, offset, bytes).value_or(SpaceNeeded{});
  Need need{space.bytes, space.for_new_data ? claim : Claim::kOverwrite};
  if (space.for_new_data && !Fits(need, promised()) && IsJournal(handle, offset + bytes)) {
    need.claim = Claim::kJournal;
  }
  return need;
}

void SpaceGate::EndLongWrite(pid_t writer) {
  MutexLock lock(mutex_);
  if (const auto write = long_writes_.extract(writer)) {
    promised_ever_ += write.mapped().bytes;
    long_write_bytes_ -= write.mapped().bytes;
  }
}

void SpaceGate::EndFinishedWrites(Clock::time_point until) {
  std::vector<pid_t> writers;
  {
    MutexLock lock(mutex_);
    for (const auto& [writer, write] : long_writes_) writers.push_back(writer);
  }
  for (const pid_t writer : writers) {
    const auto goes_on = [&] {
      const Errand errand = ErrandOf(writer);
      MutexLock lock(mutex_);
      const auto write = long_writes_.find(writer);
      return write != long_writes_.end() && errand.call == write->second.call;
    };
    bool writing = goes_on();
    for (; writing && Clock::now() < until; writing = goes_on()) {
      std::this_thread::sleep_for(kSpacePollPeriod);
    }
    if (!writing) EndLongWrite(writer);
  }
}

void SpaceGate::Fetch(pid_t requester) {
  EndFinishedWrites(Clock::now());
  const uint64_t before = promised_ever_;
  // After a failure the next request tries again. The reserve is there for what is missed.
  if (!kernel_pages_.TryToFetchAll(requester).ok()) return;
  for (uint64_t old = promised_before_fetch_;
       old < before && !promised_before_fetch_.compare_exchange_weak(old, before);) {
  }
}

SpaceGate::Verdict SpaceGate::MakeRoom(absl::FunctionRef<Need()> measure, pid_t requester) {
  Need need = measure();
  if (Fits(need, promised())) return {need, true};
  if (promised() > 0) {
    Fetch(requester);
    need = measure();
    if (Fits(need, long_write_bytes_)) return {need, true};
  }
  AwaitDeletions();
  return Reclaim(measure);
}

// Pages that arrive meanwhile count uncompressed again, so once may not be enough.
SpaceGate::Verdict SpaceGate::Reclaim(absl::FunctionRef<Need()> measure) {
  for (int attempt = 1;; ++attempt) {
    const uint64_t before = filesystem_.ftl().used_bytes();
    filesystem_.files().ReclaimSpace();
    const Need need = measure();
    const bool fits = Fits(need, long_write_bytes_);
    if (fits || filesystem_.ftl().used_bytes() == before || attempt == kMaxAttempts) {
      return {need, fits};
    }
  }
}

SpaceGate::Permit SpaceGate::PrepareWrite(const Handle& handle, uint64_t offset, uint64_t bytes,
                                          pid_t requester) {
  WatchesWrites(bytes);
  if (Fits({bytes + kMaxPageSize}, promised())) return {Claim::kNewData, bytes};
  const auto measure = [&] { return Measure(handle, offset, bytes, Claim::kNewData); };
  const Verdict verdict = MakeRoom(measure, requester);
  // The cache sees to the claim of an overwrite, page by page.
  const bool journal = verdict.need.claim == Claim::kJournal;
  const Permit permit{journal ? Claim::kJournal : Claim::kNewData, bytes};

  // When a write is refused, the kernel reads its pages anew, even one that a mapping has dirtied.
  // So the stores are fetched first, and the file's last page is filled up, as it is on ext4.
  const uint64_t size = SizeOf(handle.file->ino);
  const uint64_t mappable = RoundUp(size, KernelPageSize());
  if (verdict.fits || handle.direct || offset >= mappable ||
      !kernel_pages_.Find(handle.file->ino)) {
    return permit;
  }
  Fetch(requester);
  if (offset < RoundDown(size, KernelPageSize())) return permit;
  return {Claim::kOverwrite, std::min(bytes, mappable - offset)};
}

void SpaceGate::PrepareAllocation(uint64_t bytes, pid_t requester) {
  WatchesWrites(bytes);
  MakeRoom([&] { return Need{bytes + 2 * filesystem_.ftl().geometry().page_size}; }, requester);
}

absl::Status SpaceGate::AdmitRead(const Handle& handle, uint64_t offset, uint64_t bytes,
                                  pid_t requester) {
  if (!handle.read_write()) return absl::OkStatus();  // A writable mapping needs both.
  Verdict verdict{{bytes, Claim::kMappedHole}};
  verdict.fits = Fits(verdict.need, promised());
  if (!verdict.fits) {
    const uint64_t size = SizeOf(handle.file->ino);
    const uint64_t within = std::min(bytes, size - std::min(size, offset));
    const auto measure = [&] { return Measure(handle, offset, within, Claim::kMappedHole); };
    // Reads share a queue of limited length with the writes that a fetch waits for.
    if (read_is_waiting_.exchange(true)) {
      verdict.need = measure();
      verdict = Fits(verdict.need, 0) ? Verdict{verdict.need, true} : Reclaim(measure);
    } else {
      verdict = MakeRoom(measure, requester);
      read_is_waiting_ = false;
    }
  }
  if (!verdict.fits && IsLikelyStore(handle.file->ino, verdict.need, bytes, requester)) {
    return Error(ENOSPC);
  }
  promised_ever_ += verdict.need.bytes;
  return absl::OkStatus();
}

// Reading has to go on, and a load looks like a store. A fault in a hole is taken for a store, and
// any other fault only in a file whose stores are using up the reserve.
bool SpaceGate::IsLikelyStore(Ino ino, Need need, uint64_t bytes, pid_t requester) {
  const bool hole = need.claim != Claim::kOverwrite;
  const bool gets_stores = kernel_pages_.Find(ino).value_or(KernelPages::File{}).used_after_store >
                           filesystem_.ftl().Limit(hole ? Claim::kNewData : Claim::kJournal);
  if (!hole && !gets_stores) return false;
  const Errand::Kind errand = ErrandOf(requester).kind;
  if (errand == Errand::Kind::kPageFault) return true;
  if (!gets_stores || errand == Errand::Kind::kReading) return false;
  // Refusing read-ahead does no harm: the kernel asks again for the one page that is needed.
  return bytes > KernelPageSize() || (errand == Errand::Kind::kHidden && hole);
}

bool SpaceGate::TryPromise(Need need, uint64_t bytes, pid_t writer, const Errand& write) {
  MutexLock lock(mutex_);
  if (!Fits(need, promised())) return false;
  if (need.bytes < kLongWriteBytes) {
    promised_ever_ += bytes;
  } else {
    long_writes_[writer] = {bytes, write.call};
    long_write_bytes_ += bytes;
  }
  return true;
}

absl::Status SpaceGate::AdmitBufferedWrite(const Handle& handle, const Errand& write,
                                           pid_t requester) {
  EndLongWrite(requester);
  const uint64_t bytes = std::min<uint64_t>(write.bytes.value_or(1), INT32_MAX);
  const bool appends = (write.flags & O_APPEND) != 0;
  const auto measure = [&] {
    const uint64_t size = SizeOf(handle.file->ino);
    const uint64_t offset = appends ? size : write.offset;
    // The kernel writes back whole pages of its own, up to the end of the file.
    const uint64_t from = RoundDown(offset, KernelPageSize());
    const uint64_t until =
        std::min(RoundUp(offset + bytes, KernelPageSize()), std::max(offset + bytes, size));
    return Measure(handle, from, until - from, Claim::kNewData);
  };
  const auto promise = [&](Need need) {
    const uint64_t least = !write.bytes ? kUnknownWriteBytes : appends ? bytes : 0;
    return TryPromise(need, std::max(need.bytes, least), requester, write);
  };
  // Where an append lands is known only once the kernel's pages have been fetched.
  if (promise(appends ? Need{bytes + KernelPageSize()} : measure())) return absl::OkStatus();
  const RequestLoop::KernelWait wait(loop_);
  const Clock::time_point until = Clock::now() + kMaxWaitForLongWrites;
  for (int attempt = 0; attempt < kMaxAttempts; ++attempt) {
    EndFinishedWrites(until);
    if (appends && promised() > 0) Fetch(requester);
    const Verdict verdict = MakeRoom(measure, requester);
    if (verdict.fits && promise(verdict.need)) return absl::OkStatus();
    if (!verdict.fits && long_write_bytes_ == 0) return Error(ENOSPC);
  }
  // The promises will not go down, as when the kernel's pages are out of the daemon's reach.
  return Fits(measure(), long_write_bytes_) ? absl::OkStatus() : Error(ENOSPC);
}

bool SpaceGate::WatchesWrites(uint64_t coming_bytes) {
  if (max_buffered_bytes_ == 0) return false;
  const bool watch = !Fits({max_buffered_bytes_}, coming_bytes);
  if (watching_.exchange(watch) != watch && watch) {
    promised_ever_ += max_buffered_bytes_;
    kernel_pages_.InvalidateAttributesOfAll();
  }
  return watch;
}

void SpaceGate::AwaitDeletions() {
  // Once for the release, and once more for the kernel to forget the inode in reply to that.
  for (int round = 0; round < 2 && filesystem_.files().HasOrphans(); ++round) loop_.CatchUp();
}

}  // namespace alphafs
