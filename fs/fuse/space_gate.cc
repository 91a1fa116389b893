#include "fs/fuse/space_gate.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "fs/core/files.h"
#include "fs/core/names.h"
#include "ftl/base/kernel_page.h"
#include "ftl/base/machine_memory.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// By default Linux lets a fifth of the memory be dirty, and a FUSE mount have 1 % of that. This
// allows for twice as much.
constexpr uint64_t kMemoryPerBufferedByte = 250;
// Promised to a write whose length is not known.
constexpr uint64_t kUnknownWriteBytes = kMiB;
constexpr uint64_t kMinLongWriteBytes = 64 * kKiB;
constexpr std::chrono::seconds kMaxWaitForLongWrites{10};
constexpr int kMaxReclaimPasses = 16;
constexpr int kMaxPromiseAttempts = 16;

bool Appends(const ThreadActivity& write) { return (write.flags & O_APPEND) != 0; }

// A write of unknown length has at least one byte, and the kernel cuts every write off below 2 GiB.
uint64_t LengthOf(const ThreadActivity& write) {
  return std::min<uint64_t>(write.bytes.value_or(1), INT32_MAX);
}

}  // namespace

SpaceGate::SpaceGate(const Ftl& ftl, Names& names, Files& files, const Handles& handles,
                     KernelPages& kernel_pages, RequestLoop& loop, bool writeback)
    : ftl_(ftl),
      names_(names),
      files_(files),
      handles_(handles),
      kernel_pages_(kernel_pages),
      loop_(loop),
      max_buffered_bytes_(writeback ? MachineMemory() / kMemoryPerBufferedByte : 0) {}

// Measuring.

uint64_t SpaceGate::SizeOf(Ino ino) const { return files_.SizeOf(ino).value_or(0); }

bool SpaceGate::Fits(Need need, uint64_t other_bytes) const {
  return need.bytes == 0 || ftl_.used_bytes() + other_bytes + need.bytes <= ftl_.Limit(need.claim);
}

SpaceGate::Need SpaceGate::Measure(const StoredHandle& handle, uint64_t offset, uint64_t bytes,
                                   Claim claim) const {
  // If the page map cannot be read, the request fails by itself.
  const SpaceNeeded space = files_.SpaceFor(handle.file, offset, bytes).value_or(SpaceNeeded{});
  Need need{space.bytes, space.for_new_data ? claim : Claim::kOverwrite};
  if (space.for_new_data && !Fits(need, promises_.total()) && IsJournal(handle, offset + bytes)) {
    need.claim = Claim::kJournal;
  }
  return need;
}

SpaceGate::Need SpaceGate::MeasureBufferedWrite(const StoredHandle& handle,
                                                const ThreadActivity& write) const {
  const uint64_t size = SizeOf(handle.file.ino);
  const uint64_t start = Appends(write) ? size : write.offset;
  const uint64_t end = start + LengthOf(write);
  // The kernel writes back whole pages of its own, up to the end of the file.
  const uint64_t from = RoundDown(start, KernelPageSize());
  const uint64_t until = std::min(RoundUp(end, KernelPageSize()), std::max(end, size));
  return Measure(handle, from, until - from, Claim::kNewData);
}

// To delete rows, a database first has to write to its journal: a small file in the same directory
// as the database's own, and created later, so with a higher inode number. Both are open for
// reading and writing.
bool SpaceGate::IsJournal(const StoredHandle& handle, uint64_t end) const {
  const Ino ino = handle.file.ino;
  const uint64_t max_size = ftl_.Limit(Claim::kJournal) - ftl_.Limit(Claim::kNewData);
  if (!handle.read_write() || std::max(end, SizeOf(ino)) > max_size) return false;
  const absl::StatusOr<Ino> directory = names_.DirectoryOf(ino);
  return directory.ok() && HasOpenDatabase(*directory, ino);
}

bool SpaceGate::WouldBeJournal(Ino directory, int flags) const {
  // Only a full volume is worth the search.
  return (flags & O_ACCMODE) == O_RDWR && ftl_.used_bytes() >= ftl_.Limit(Claim::kNewData) &&
         HasOpenDatabase(directory, Ino{UINT64_MAX});
}

bool SpaceGate::HasOpenDatabase(Ino directory, Ino ino) const {
  return std::ranges::any_of(handles_.FilesWith(&StoredHandle::read_write), [&](Ino other) {
    return other < ino && SizeOf(other) > 0 &&
           names_.DirectoryOf(other).value_or(Ino{}) == directory;
  });
}

// Making room.

// After the fetch only the promises to long writes count, as no fetch can settle those.
SpaceGate::Verdict SpaceGate::MakeRoom(Measurer measure, pid_t requester) {
  Need need = measure();
  if (Fits(need, promises_.total())) return {need, true};
  if (promises_.total() > 0) {
    FetchKernelPages(requester);
    need = measure();
    if (Fits(need, promises_.for_long_writes())) return {need, true};
  }
  AwaitDeletions();
  return ReclaimSpace(measure);
}

// If the fetch fails, the next request tries again. The reserve takes the pages that are missed.
void SpaceGate::FetchKernelPages(pid_t requester) {
  promises_.EndReturnedLongWrites(/*deadline=*/Clock::now());
  promises_.SettleBy([&] { return kernel_pages_.FetchUnlessStalled(requester).ok(); });
}

void SpaceGate::AwaitDeletions() {
  // One round for the file's release, and one for the FORGET that the kernel sends after that.
  for (int round = 0; round < 2 && files_.HasOrphans(); ++round) {
    loop_.AwaitQueuedBackgroundRequests();
  }
}

// Dirty pages count at their uncompressed size, and new ones arrive during a pass. So this goes on
// for as long as the space in use changes.
SpaceGate::Verdict SpaceGate::ReclaimSpace(Measurer measure) {
  for (int pass = 1;; ++pass) {
    const uint64_t used_before = ftl_.used_bytes();
    files_.ReclaimSpace();
    const Need need = measure();
    const bool fits = Fits(need, promises_.for_long_writes());
    if (fits || ftl_.used_bytes() == used_before || pass == kMaxReclaimPasses) return {need, fits};
  }
}

// Requests that the daemon can refuse by itself.

SpaceGate::Permit SpaceGate::PrepareWrite(const StoredHandle& handle, uint64_t offset,
                                          uint64_t bytes, pid_t requester) {
  WatchWritesIfNearlyFull(bytes);
  if (Fits({bytes + kMaxPageSize}, promises_.total())) return {Claim::kNewData, bytes};
  const auto measure = [&] { return Measure(handle, offset, bytes, Claim::kNewData); };
  const Verdict verdict = MakeRoom(measure, requester);
  // An overwrite needs no claim here, as the cache gives one to each page that exists.
  const bool journal = verdict.need.claim == Claim::kJournal;
  const Permit whole{journal ? Claim::kJournal : Claim::kNewData, bytes};

  // When a write is refused, the kernel reads its pages anew, even a page that a mapping has
  // dirtied. So if the write starts where the file may be mapped, the stores are fetched first.
  const uint64_t size = SizeOf(handle.file.ino);
  const uint64_t mappable_end = RoundUp(size, KernelPageSize());
  if (verdict.fits || handle.direct || offset >= mappable_end ||
      !kernel_pages_.Tracks(handle.file.ino)) {
    return whole;
  }
  FetchKernelPages(requester);
  if (offset < RoundDown(size, KernelPageSize())) return whole;
  // The write starts in the file's last page, and may fill that page up, as it may on ext4.
  return {Claim::kOverwrite, std::min(bytes, mappable_end - offset)};
}

void SpaceGate::PrepareAllocation(uint64_t bytes, pid_t requester) {
  WatchWritesIfNearlyFull(bytes);
  // The range may begin and end within a page.
  MakeRoom([&] { return Need{bytes + 2 * ftl_.geometry().page_size}; }, requester);
}

// Stores to a mapping.

absl::Status SpaceGate::AdmitRead(const StoredHandle& handle, uint64_t offset, uint64_t bytes,
                                  pid_t requester) {
  if (!handle.read_write()) return absl::OkStatus();  // A writable shared mapping needs O_RDWR.
  // While there is plenty of room, the worst case is promised without measuring.
  Need need{bytes, Claim::kMappedHole};
  if (!Fits(need, promises_.total())) {
    const Verdict verdict = MakeRoomForStore(handle, offset, bytes, requester);
    need = verdict.need;
    if (!verdict.fits && IsLikelyStore(handle.file.ino, need, bytes, requester)) {
      return Error(ENOSPC);
    }
  }
  promises_.Add(need.bytes);
  return absl::OkStatus();
}

SpaceGate::Verdict SpaceGate::MakeRoomForStore(const StoredHandle& handle, uint64_t offset,
                                               uint64_t bytes, pid_t requester) {
  const uint64_t size = SizeOf(handle.file.ino);
  const uint64_t within_file = std::min(bytes, size - std::min(size, offset));
  const auto measure = [&] { return Measure(handle, offset, within_file, Claim::kMappedHole); };
  // In the kernel, reads share a queue of limited length with the write-backs that a fetch waits
  // for. So only one read at a time may wait for the kernel, and the others do without a fetch.
  if (read_is_making_room_.exchange(true)) {
    const Need need = measure();
    return Fits(need, /*other_bytes=*/0) ? Verdict{need, true} : ReclaimSpace(measure);
  }
  const Verdict verdict = MakeRoom(measure, requester);
  read_is_making_room_ = false;
  return verdict;
}

// Reading has to go on working on a full volume, but a load through a mapping looks like a store.
// A page fault in a hole is taken for a store. Any other fault is taken for one only in a file
// whose stores are using up the reserve.
bool SpaceGate::IsLikelyStore(Ino ino, Need need, uint64_t bytes, pid_t requester) const {
  const bool in_hole = need.claim != Claim::kOverwrite;
  const KernelPages::File file = kernel_pages_.Find(ino).value_or(KernelPages::File{});
  const bool stores_use_reserve =
      file.used_bytes_after_store > ftl_.Limit(in_hole ? Claim::kNewData : Claim::kJournal);
  if (!in_hole && !stores_use_reserve) return false;
  const ThreadActivity::Kind activity = ActivityOf(requester).kind;
  if (activity == ThreadActivity::Kind::kPageFault) return true;
  if (!stores_use_reserve || activity == ThreadActivity::Kind::kReading) return false;
  // Refusing read-ahead does no harm: the kernel asks again for the one page that is needed.
  const bool is_read_ahead = bytes > KernelPageSize();
  return is_read_ahead || (activity == ThreadActivity::Kind::kHidden && in_hole);
}

// Writes that the kernel buffers.

bool SpaceGate::WatchWritesIfNearlyFull(uint64_t coming_bytes) {
  if (max_buffered_bytes_ == 0) return false;
  const bool watch = !Fits({max_buffered_bytes_}, coming_bytes);
  const bool watched_before = watching_writes_.exchange(watch);
  if (watch && !watched_before) {
    promises_.Add(max_buffered_bytes_);  // For what the kernel has buffered unwatched.
    kernel_pages_.InvalidateAttributesOfTrackedFiles();
  }
  return watch;
}

absl::Status SpaceGate::AdmitBufferedWrite(const StoredHandle& handle, const ThreadActivity& write,
                                           pid_t requester) {
  promises_.EndLongWrite(requester);  // The thread's previous write has returned.
  // Where an append lands is known only once the kernel's pages have been fetched.
  const Need estimate = Appends(write) ? Need{LengthOf(write) + KernelPageSize()}
                                       : MeasureBufferedWrite(handle, write);
  if (TryPromise(estimate, write, requester)) return absl::OkStatus();
  return MakeRoomAndPromise(handle, write, requester);
}

bool SpaceGate::TryPromise(Need need, const ThreadActivity& write, pid_t requester) {
  // The need may be too low if the write's length is not known, or if it appends.
  const uint64_t min_bytes = !write.bytes     ? kUnknownWriteBytes
                             : Appends(write) ? LengthOf(write)
                                              : 0;
  std::optional<SpacePromises::Call> long_write;
  if (need.bytes >= kMinLongWriteBytes) long_write = SpacePromises::Call{requester, write.call};
  return promises_.AddIf([&](uint64_t promised) { return Fits(need, promised); },
                         std::max(need.bytes, min_bytes), std::move(long_write));
}

// An attempt is repeated for two reasons, which both lie with other writers. They may take the room
// between MakeRoom and TryPromise. Or their long writes may have been promised the room, and turn
// out to need less.
absl::Status SpaceGate::MakeRoomAndPromise(const StoredHandle& handle, const ThreadActivity& write,
                                           pid_t requester) {
  const auto measure = [&] { return MeasureBufferedWrite(handle, write); };
  const RequestLoop::KernelWait wait(loop_);
  const Clock::time_point deadline = Clock::now() + kMaxWaitForLongWrites;
  for (int attempt = 0; attempt < kMaxPromiseAttempts; ++attempt) {
    promises_.EndReturnedLongWrites(deadline);
    if (Appends(write) && promises_.total() > 0) FetchKernelPages(requester);
    const Verdict verdict = MakeRoom(measure, requester);
    if (verdict.fits && TryPromise(verdict.need, write, requester)) return absl::OkStatus();
    if (!verdict.fits && promises_.for_long_writes() == 0) return Error(ENOSPC);
  }
  // The promises do not get settled, as when the daemon cannot reach its mount to fetch the pages.
  // The write is then judged without the ordinary promises.
  return Fits(measure(), promises_.for_long_writes()) ? absl::OkStatus() : Error(ENOSPC);
}

}  // namespace alphafs
