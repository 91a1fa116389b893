#include "ftl/cleaning/cleaner.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/worker.h"

namespace alphafs {
namespace {

constexpr std::chrono::milliseconds kIdleAfter{400};
constexpr double kGarbageWorthIdleCleaning = 0.3;
constexpr double kGarbageWorthCleaningForPatches = 0.15;
constexpr double kGarbageWorthCleaningOnRequest = 0.1;
// Emptied segments are freed a few at a time, since it takes flushes, which stall the device.
constexpr size_t kSegmentsPerVoucher = 2;
// A voucher may also leave the end of a segment unused. Both then take at most half of the gain.
constexpr uint64_t kMinGainPerVoucherByte = 4;
// Writers are not delayed while this share of the headroom is left.
constexpr double kHeadroomWithoutDelay = 0.75;
// From this size of volume up, the two copies of a map block never lie within one erase unit.
constexpr uint64_t kMinSizeToKeepCopiesApart = 256 * kMiB;
constexpr uint64_t kEraseUnitBytes = 4 * kMiB;

}  // namespace

Cleaner::Cleaner(const LogContext& context, Journal& journal, PageReader& reader,
                 Checkpointer& checkpointer, Pacer& pacer)
    : geometry_(context.superblock.geometry),
      headroom_(std::clamp<size_t>(geometry_.segments() / 256, 3, 32)),
      health_(context.health),
      journal_(journal),
      checkpointer_(checkpointer),
      pacer_(pacer),
      evacuator_(context, journal, reader, checkpointer),
      recycler_(journal, context.device, geometry_, context.discard) {}

absl::Status Cleaner::MakeRoomForUsers() {
  ASSIGN_OR_RETURN(const bool within_reach, TryToFree(kFreeSegmentsForUsers));
  if (within_reach) return absl::OkStatus();
  return health_.Watch(
      Error(ENOSPC, "the cleaner can free no segment", "the log names any it cannot read"));
}

absl::StatusOr<bool> Cleaner::TryToFree(size_t segments) {
  AboutToBlock();
  FairLock lock(mutex_);
  const CleaningGoal goal{.free_segments = segments};
  ASSIGN_OR_RETURN(const bool within_reach, Pursue(goal));
  if (within_reach) return true;
  journal_.RetrySetAside();  // Their reads may have failed only for a moment.
  if (journal_.CancelBackup()) {
    Log(Severity::kWarning, "the backup is canceled, as the volume needs the space");
  }
  return Pursue(goal);
}

absl::StatusOr<SegmentPair> Cleaner::TakePairForMap() {
  // With this many free segments users can spare two, and the outermost are far enough apart.
  const size_t to_span_a_unit =
      geometry_.size < kMinSizeToKeepCopiesApart ? 0 : kEraseUnitBytes / geometry_.segment_size + 2;
  const size_t wanted = std::max(kFreeSegmentsForUsers + 2, to_span_a_unit);
  // Other writers may take what is freed.
  for (bool within_reach = true; within_reach;) {
    ASSIGN_OR_RETURN(within_reach, TryToFree(wanted));
    if (const std::optional<SegmentPair> pair = journal_.TakePairForMap()) return *pair;
  }
  return Error(ENOSPC, "the log cannot spare a segment for the map");
}

absl::Status Cleaner::CleanAll() {
  AboutToBlock();
  journal_.RetrySetAside();
  // Busy writers would keep this going for ever, so both the victims and the steps are bounded.
  const CleaningGoal goal{.free_segments = SIZE_MAX,
                          .min_garbage = kGarbageWorthCleaningOnRequest,
                          .older_than = journal_.CountSegments().clock + 1};
  size_t steps_left = 3 * geometry_.segments();
  for (bool more = true; more && steps_left > 0; --steps_left) {
    FairLock lock(mutex_);
    ASSIGN_OR_RETURN(more, Step(goal));
    if (!more) more = DiscardSomeFree();
  }
  return absl::OkStatus();
}

void Cleaner::FreeWhatIsReady() {
  FairLock lock(mutex_);
  FreeReusable();
  for (bool more = true; more;) more = DiscardSomeFree();
}

absl::StatusOr<uint64_t> Cleaner::Trim(Extent range, uint64_t min_bytes) {
  AboutToBlock();
  const SegmentCounts counts = journal_.CountSegments();
  if (counts.awaiting_checkpoint + counts.nearly_free > 0) RETURN_IF_ERROR(checkpointer_.Run());
  uint64_t trimmed = 0;
  while (range.bytes > 0) {
    FairLock lock(mutex_);
    RETURN_IF_ERROR(health_.failure());
    FreeReusable();
    ASSIGN_OR_RETURN(const uint64_t bytes, recycler_.TrimSome(range, min_bytes));
    trimmed += bytes;
  }
  return trimmed;
}

Clock::time_point Cleaner::StepInBackground() {
  FairLock lock(mutex_);
  const uint64_t user_bytes = journal_.user_bytes();
  // No page is moved in a volume that has not been written since it was opened.
  if (user_bytes == 0) return AtOnceIf(DiscardSomeFree());
  const bool idle = UsersAreIdle(user_bytes);

  absl::StatusOr<bool> more = Step({.free_segments = wanted_free()});
  const auto nothing_left = [&] { return more.ok() && !*more; };
  if (const size_t for_patches = journal_.SegmentsForPatches(); nothing_left() && for_patches > 0) {
    // Patches soon outgrow a voucher, and freeing a segment then takes a checkpoint, which places
    // every patched page. So the room up to the next regular checkpoint is made at the start.
    more = Step({.free_segments = wanted_free() + for_patches,
                 .min_garbage = kGarbageWorthCleaningForPatches,
                 .optional = true});
  }
  if (nothing_left() && idle) {
    // Room for the next burst of writes, but only where it is cheap.
    more = Step({.free_segments = wanted_free() + geometry_.segments() / 32,
                 .min_garbage = kGarbageWorthIdleCleaning,
                 .optional = true});
  }
  if (nothing_left() && idle && recycler_.discards()) {
    // Frees segments, but moves no page.
    more = Step({.free_segments = SIZE_MAX, .min_garbage = 1, .optional = true});
  }
  if (nothing_left() && recycler_.discards()) more = VouchAndFree().ok() && DiscardSomeFree();
  if (!more.ok()) pacer_.SetShortage(0);  // The volume has failed, and Health has the cause.
  if (nothing_left() && !idle) return user_bytes_seen_at_ + kIdleAfter;
  return AtOnceIf(more.value_or(false));
}

bool Cleaner::UsersAreIdle(uint64_t user_bytes) {
  if (std::exchange(user_bytes_seen_, user_bytes) != user_bytes) user_bytes_seen_at_ = Clock::now();
  return Clock::now() - user_bytes_seen_at_ >= kIdleAfter;
}

absl::StatusOr<bool> Cleaner::Pursue(const CleaningGoal& goal) {
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, Step(goal));
  }
  // Other writers may have taken what was freed, so a missed goal alone proves nothing.
  const CleaningChoice choice = journal_.ChooseVictim(goal);
  return choice.counts.free >= goal.free_segments || choice.counts.nearly_free > 0 ||
         choice.can_gain_space();
}

absl::StatusOr<bool> Cleaner::Step(const CleaningGoal& goal) {
  RETURN_IF_ERROR(health_.failure());
  RETURN_IF_ERROR(checkpointer_.RunIfNeeded(CheckpointNeed::kOverdue));
  FreeReusable();
  const CleaningChoice choice = journal_.ChooseVictim(goal);
  const SegmentCounts& counts = choice.counts;
  pacer_.SetShortage(choice.victim ? Shortage(counts) : 0);
  if (counts.free >= goal.free_segments) return false;

  const bool cannot_wait_for_more =
      !choice.can_gain_space() || counts.free <= kFreeSegmentsForUsers;
  if (counts.nearly_free >= (cannot_wait_for_more ? 1 : kSegmentsPerVoucher)) {
    const Clock::time_point start = Clock::now();
    RETURN_IF_ERROR(VouchAndFree());
    pacer_.NoteWork(Clock::now() - start);
    std::this_thread::yield();  // Only a reader can be holding the segments back now.
  } else if (choice.checkpoint_would_help) {
    RETURN_IF_ERROR(checkpointer_.Run());
  } else if (choice.victim) {
    RETURN_IF_ERROR(Clean(*choice.victim));
  } else {
    return false;
  }
  return true;
}

absl::Status Cleaner::Clean(const Victim& victim) {
  // A victim that gained less could take more room to move than it frees.
  ALPHAFS_CHECK(victim.gain_bytes >= geometry_.cleaning_overhead());
  ALPHAFS_CHECK(victim.gain_bytes <= geometry_.segment_size);
  const Clock::time_point start = Clock::now();
  ASSIGN_OR_RETURN(const bool emptied, evacuator_.Evacuate(victim));
  if (!emptied) return absl::OkStatus();
  pacer_.NoteWork(Clock::now() - start);
  pacer_.NoteGain(victim.gain_bytes);
  moved_bytes_ += geometry_.segment_size - victim.gain_bytes;
  ++cleaned_segments_;
  return absl::OkStatus();
}

absl::Status Cleaner::VouchAndFree() {
  const SegmentCounts counts = journal_.CountSegments();
  if (counts.needs_voucher) {
    const uint64_t freed = counts.nearly_free * geometry_.segment_size;
    const uint64_t gain = freed - std::min(freed, moved_bytes_);
    ASSIGN_OR_RETURN(const bool vouched, journal_.SyncAndVouch(gain / kMinGainPerVoucherByte));
    if (!vouched) RETURN_IF_ERROR(checkpointer_.Run());
  }
  FreeReusable();
  return absl::OkStatus();
}

void Cleaner::FreeReusable() {
  if (recycler_.FreeReusable()) moved_bytes_ = 0;
}

bool Cleaner::DiscardSomeFree() { return health_.failure().ok() && recycler_.DiscardSomeFree(); }

double Cleaner::Shortage(const SegmentCounts& counts) const {
  const double left = static_cast<double>(counts.free + counts.nearly_free) -
                      static_cast<double>(kFreeSegmentsForUsers);
  return std::clamp(1 - left / (kHeadroomWithoutDelay * headroom_), 0.0, 1.0);
}

}  // namespace alphafs
