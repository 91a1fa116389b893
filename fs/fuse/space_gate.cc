#include "fs/fuse/space_gate.h"

#include <algorithm>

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
  return promised_ever_ - fetched;
}

uint64_t SpaceGate::SizeOf(Ino ino) {
  return filesystem_.files().Extent(ino).value_or(FileRecord{}).size;
}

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

SpaceGate::Verdict SpaceGate::MakeRoom(absl::FunctionRef<Need()> measure, pid_t requester) {
  Need need = measure();
  if (Fits(need, promised())) return {need, true};
  if (promised() > 0) {
    const uint64_t before = promised_ever_;
    kernel_pages_.FetchAll(requester).IgnoreError();  // The reserve is there for what is missed.
    for (uint64_t old = promised_before_fetch_;
         old < before && !promised_before_fetch_.compare_exchange_weak(old, before);) {
    }
    need = measure();
    if (Fits(need, 0)) return {need, true};
  }
  AwaitDeletions();
  filesystem_.files().ReclaimSpace();
  need = measure();
  return {need, Fits(need, 0)};
}

Claim SpaceGate::PrepareWrite(const Handle& handle, uint64_t offset, uint64_t bytes,
                              pid_t requester) {
  WatchesWrites(bytes);
  if (Fits({bytes + kMaxPageSize}, promised())) return Claim::kNewData;
  const auto measure = [&] { return Measure(handle, offset, bytes, Claim::kNewData); };
  // The cache sees to the claim of an overwrite, page by page.
  const bool journal = MakeRoom(measure, requester).need.claim == Claim::kJournal;
  return journal ? Claim::kJournal : Claim::kNewData;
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
    bytes = std::min(bytes, size - std::min(size, offset));
    const auto measure = [&] { return Measure(handle, offset, bytes, Claim::kMappedHole); };
    // Reads share a queue of limited length with the writes that a fetch waits for.
    if (read_is_waiting_.exchange(true)) {
      verdict.need = measure();
      verdict.fits = Fits(verdict.need, 0);
    } else {
      verdict = MakeRoom(measure, requester);
      read_is_waiting_ = false;
    }
  }
  if (verdict.fits) {
    promised_ever_ += verdict.need.bytes;
    return absl::OkStatus();
  }

  // Reading has to go on. A fault in a hole is most likely a store; any other is taken for one only
  // if the file has been seen to get them.
  const bool gets_stores =
      kernel_pages_.Find(handle.file->ino).value_or(KernelPages::File{}).has_sent_pages;
  const bool hole = verdict.need.claim != Claim::kOverwrite;
  if (gets_stores || hole) {
    const Errand::Kind errand = ErrandOf(requester).kind;
    if (gets_stores ? errand != Errand::Kind::kReading : errand == Errand::Kind::kPageFault) {
      return Error(ENOSPC);
    }
  }
  promised_ever_ += verdict.need.bytes;
  return absl::OkStatus();
}

absl::Status SpaceGate::AdmitBufferedWrite(const Handle& handle, const Errand& write,
                                           pid_t requester) {
  const auto measure = [&] {
    // The file ends later if the kernel has pages beyond. The promises cover those.
    const uint64_t size = SizeOf(handle.file->ino);
    const uint64_t offset = (handle.flags & O_APPEND) != 0 ? size : write.offset;
    const uint64_t end = offset + std::min<uint64_t>(write.bytes.value_or(1), INT32_MAX);
    // The kernel writes back whole pages of its own, up to the end of the file.
    const uint64_t from = RoundDown(offset, KernelPageSize());
    const uint64_t until = std::min(RoundUp(end, KernelPageSize()), std::max(end, size));
    return Measure(handle, from, until - from, Claim::kNewData);
  };
  const Verdict verdict = MakeRoom(measure, requester);
  if (!verdict.fits) return Error(ENOSPC);
  promised_ever_ += write.bytes ? verdict.need.bytes : kUnknownWriteBytes;
  return absl::OkStatus();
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
