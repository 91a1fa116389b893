#include "ftl/cleaner.h"

#include <algorithm>
#include <thread>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

using std::chrono::nanoseconds;

constexpr std::chrono::milliseconds kIdleAfter{400};
constexpr double kGarbageWorthIdleCleaning = 0.3;
constexpr double kGarbageWorthCleaningOnRequest = 0.1;
// Emptied segments are made durable a few at a time, as each flush stalls the device.
constexpr size_t kSegmentsPerFlush = 2;
// With the end of a segment that it may leave unused, a voucher takes at most half of the gain.
constexpr uint64_t kGainPerVoucherByte = 4;
constexpr uint64_t kMostDiscardBytesPerStep = 64 * kMiB;
constexpr int64_t kShortestSleepNs = 100'000;
constexpr int64_t kLongestSleepNs = 100'000'000;

// Cost-benefit: the space gained for each byte moved, weighted towards segments that have had the
// time to lose what they are going to lose.
double Score(double garbage, uint64_t age) {
  return garbage / (1 - garbage) * static_cast<double>(age + 1);
}

}  // namespace

Cleaner::Cleaner(Journal& journal, Checkpointer& checkpointer)
    : journal_(journal),
      checkpointer_(checkpointer),
      headroom_(std::clamp<size_t>(journal.geometry().segments() / 128, 3, 32)),
      evacuator_(journal) {}

Cleaner::Survey Cleaner::Look(const Goal& goal) {
  const Geometry& geometry = journal_.geometry();
  MutexLock lock(journal_.mutex());
  const SegmentTable& table = journal_.segments();
  Survey survey{.free = table.free_count(), .emptied = table.CountEmptied()};
  if (survey.free + survey.emptied.nearly_free >= goal.free_segments) return survey;

  // Only crashes in the middle of cleaning leave so little. Then the surest gain comes first.
  const bool desperate = survey.free < 2;
  const double least_gain =
      std::max<double>(geometry.cleaning_overhead(), goal.least_garbage * geometry.segment_size);
  double best = 0;
  double best_after_checkpoint = 0;
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    const SegmentId id{number};
    const Segment& segment = table[id];
    const double gain = static_cast<double>(geometry.segment_size) - segment.live_bytes;
    if (segment.use != Segment::Use::kFull || segment.aside_until > table.clock() ||
        gain < least_gain || segment.written_at >= goal.older_than) {
      continue;
    }
    const uint64_t age = desperate ? 0 : table.clock() - segment.written_at;
    const double score = Score(gain / geometry.segment_size, age);
    if (table.NeededForReplay(id)) {
      best_after_checkpoint = std::max(best_after_checkpoint, score);
    } else if (score > best) {
      best = score;
      survey.victim = {id, std::min(segment.stream + 1, kStreams - 1), static_cast<uint32_t>(gain)};
    }
  }
  if (survey.victim && desperate) {
    const auto& heads = table.position().heads;
    survey.victim->stream =
        std::ranges::max_element(heads, {}, [&](Address head) { return geometry.Room(head); }) -
        heads.begin();
  }
  survey.checkpoint_would_help = best_after_checkpoint > 8 * best ||
                                 survey.emptied.awaiting_checkpoint >= (survey.victim ? 2 : 1);
  return survey;
}

absl::StatusOr<bool> Cleaner::Step(const Goal& goal) {
  RETURN_IF_ERROR(journal_.health().failure());
  RETURN_IF_ERROR(checkpointer_.RunIfAtLeast(Checkpointer::Urgency::kOverdue));
  FreeReusableSegments();
  const Survey survey = Look(goal);
  SetPace(survey);
  if (survey.free >= goal.free_segments) return false;

  const size_t ready = survey.emptied.nearly_free;
  const bool can_gain = survey.victim || survey.checkpoint_would_help;
  if (ready >= kSegmentsPerFlush ||
      (ready > 0 && (!can_gain || survey.free <= kFreeSegmentsForUsers))) {
    const Clock::time_point start = Clock::now();
    RETURN_IF_ERROR(Reclaim());
    unbilled_ += Clock::now() - start;
    std::this_thread::yield();  // All that can hold the segments now is a reader.
  } else if (survey.checkpoint_would_help) {
    RETURN_IF_ERROR(checkpointer_.Run());
  } else if (survey.victim) {
    RETURN_IF_ERROR(Clean(*survey.victim));
  } else {
    return false;
  }
  return true;
}

absl::Status Cleaner::Clean(const Victim& victim) {
  const Clock::time_point start = Clock::now();
  ASSIGN_OR_RETURN(const bool emptied, evacuator_.Evacuate(victim.segment, victim.stream));
  if (!emptied) return absl::OkStatus();
  const nanoseconds spent = Clock::now() - start + std::exchange(unbilled_, {});
  const double cost = static_cast<double>(spent.count()) / victim.gain_bytes;
  cost_ns_per_byte_ = cost_ns_per_byte_ == 0 ? cost : 0.8 * cost_ns_per_byte_ + 0.2 * cost;
  moved_bytes_ += journal_.geometry().segment_size - victim.gain_bytes;
  MutexLock lock(journal_.mutex());
  ++journal_.counters().cleaned_segments;
  return absl::OkStatus();
}

// A flush is not enough. Should damage make recovery stop before the bundles that emptied a
// segment, the map would point into it again.
absl::Status Cleaner::Reclaim() {
  SegmentTable::EmptiedCounts emptied;
  {
    MutexLock lock(journal_.mutex());
    emptied = journal_.segments().CountEmptied();
  }
  if (emptied.needs_voucher) {
    const uint64_t freed = emptied.nearly_free * journal_.geometry().segment_size;
    const uint64_t gain = freed - std::min(freed, moved_bytes_);
    ASSIGN_OR_RETURN(const bool vouched, journal_.SyncAndVouch(gain / kGainPerVoucherByte));
    if (!vouched) RETURN_IF_ERROR(checkpointer_.Run());
  }
  FreeReusableSegments();
  return absl::OkStatus();
}

void Cleaner::FreeReusableSegments() {
  std::vector<SegmentId> reusable;
  {
    MutexLock lock(journal_.mutex());
    if (journal_.options().sabotage == Sabotage::kReuseSegmentsEarly) {
      journal_.segments().SetCheckpoint(UINT64_MAX);
    }
    reusable = journal_.segments().TakeReusable();
  }
  if (!reusable.empty()) moved_bytes_ = 0;
  Free(reusable);
}

bool Cleaner::DiscardFreeSegments() {
  if (!journal_.discard || !journal_.health().failure().ok()) return false;
  std::vector<SegmentId> taken;
  {
    MutexLock lock(journal_.mutex());
    // Nobody can write to them meanwhile, so the log has to have enough others.
    const size_t free = journal_.segments().free_count();
    taken = journal_.segments().TakeUndiscarded(
        std::min<size_t>(free - std::min(free, kFreeSegmentsForUsers),
                         kMostDiscardBytesPerStep / journal_.geometry().segment_size));
  }
  Free(taken);
  return !taken.empty();
}

void Cleaner::Free(absl::Span<const SegmentId> segments) {
  const Geometry& geometry = journal_.geometry();
  while (!segments.empty()) {
    // Neighbours are discarded with one request.
    const Address start = geometry.Start(segments.front());
    size_t count = 1;
    while (count < segments.size() &&
           geometry.Start(segments[count]) == start + count * geometry.segment_size) {
      ++count;
    }
    const bool discard = journal_.discard;
    const absl::Status status =
        discard ? journal_.device().Discard({Offset(start), count * geometry.segment_size})
                : absl::OkStatus();
    if (!status.ok()) {
      journal_.discard = false;
      Log(Severity::kWarning, absl::StrCat("discard is turned off: ", status.message()));
    }
    MutexLock lock(journal_.mutex());
    for (const SegmentId id : segments.first(count)) {
      journal_.segments().AddFree(id, /*discarded=*/discard && status.ok());
    }
    segments.remove_prefix(count);
  }
}

void Cleaner::FreeWhatIsReady() {
  FairLock lock(mutex_);
  FreeReusableSegments();
  for (bool more = true; more;) more = DiscardFreeSegments();
}

// No delay while most of the headroom is left. It then grows to twice what cleaning costs, so that
// writers settle at the cleaner's speed well before they would have to stop.
void Cleaner::SetPace(const Survey& survey) {
  const double left = static_cast<double>(survey.free + survey.emptied.nearly_free) -
                      static_cast<double>(kFreeSegmentsForUsers);
  const double shortage = std::clamp(1 - left / (0.75 * headroom_), 0.0, 1.0);
  delay_ns_per_byte_ = survey.victim ? 2 * shortage * cost_ns_per_byte_ : 0;
}

void Cleaner::Pace(uint64_t bytes) {
  const double delay = delay_ns_per_byte_;
  if (delay == 0 || !journal_.options().background) return;
  const auto added = std::min(static_cast<int64_t>(delay * bytes), kLongestSleepNs);
  if (owed_ns_.fetch_add(added) + added < kShortestSleepNs) return;
  AboutToBlock();
  std::this_thread::sleep_for(nanoseconds(owed_ns_.exchange(0)));
}

absl::StatusOr<bool> Cleaner::Pursue(const Goal& goal) {
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, Step(goal));
  }
  // Other users may have taken what was freed, so only a fresh look can tell that there is no way.
  const Survey survey = Look(goal);
  return survey.free >= goal.free_segments || survey.victim || survey.checkpoint_would_help ||
         survey.emptied.nearly_free > 0;
}

absl::Status Cleaner::MakeRoomForUsers() {
  AboutToBlock();
  FairLock lock(mutex_);
  const Goal goal{.free_segments = kFreeSegmentsForUsers};
  ASSIGN_OR_RETURN(bool hopeful, Pursue(goal));
  if (hopeful) return absl::OkStatus();
  {
    // The reads may have failed only for a moment.
    MutexLock journal_lock(journal_.mutex());
    journal_.segments().RetrySetAside();
  }
  ASSIGN_OR_RETURN(hopeful, Pursue(goal));
  if (hopeful) return absl::OkStatus();
  return journal_.health().Watch(
      Error(ENOSPC, "the cleaner can free no segment; the log names any it cannot read"));
}

absl::Status Cleaner::CleanAll() {
  AboutToBlock();
  Goal goal{.free_segments = SIZE_MAX, .least_garbage = kGarbageWorthCleaningOnRequest};
  size_t steps = 0;
  {
    MutexLock lock(journal_.mutex());
    journal_.segments().RetrySetAside();
    goal.older_than = journal_.segments().clock() + 1;
    // Busy writers would otherwise keep this going for ever.
    steps = 3 * journal_.geometry().segments();
  }
  for (bool more = true; more && steps > 0; --steps) {
    FairLock lock(mutex_);
    ASSIGN_OR_RETURN(more, Step(goal));
    if (!more) more = DiscardFreeSegments();
  }
  return absl::OkStatus();
}

bool Cleaner::UsersAreIdle() {
  MutexLock lock(journal_.mutex());
  const uint64_t user_bytes = journal_.user_bytes();
  if (std::exchange(user_bytes_seen_, user_bytes) != user_bytes) user_bytes_seen_at_ = Clock::now();
  // A volume that nobody has written to is not cleaned.
  return user_bytes > 0 && Clock::now() - user_bytes_seen_at_ >= kIdleAfter;
}

bool Cleaner::StepInBackground() {
  FairLock lock(mutex_);
  const bool idle = UsersAreIdle();
  if (user_bytes_seen_ == 0) return DiscardFreeSegments();
  absl::StatusOr<bool> more = Step({.free_segments = wanted_free()});
  if (more.ok() && !*more && idle) {
    // Ahead of the next burst, but only where it is cheap. With `discard`, all empty segments too.
    more = Step({.free_segments = wanted_free() + journal_.geometry().segments() / 32,
                 .least_garbage = kGarbageWorthIdleCleaning});
    if (more.ok() && !*more && journal_.discard) {
      more = Step({.free_segments = SIZE_MAX, .least_garbage = 1});
    }
  }
  if (more.ok() && !*more && journal_.discard) {
    more = Reclaim().ok() && DiscardFreeSegments();  // Health has any failure.
  }
  if (!more.ok()) delay_ns_per_byte_ = 0;
  return more.value_or(false);
}

}  // namespace alphafs
