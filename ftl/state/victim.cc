#include "ftl/state/victim.h"

#include <algorithm>

namespace alphafs {
namespace {

// Fewer are free only after crashes in the middle of cleaning.
constexpr size_t kMinFreeSegmentsToBeChoosy = 2;
// A victim that has to wait for a checkpoint is worth one if it scores this many times higher.
constexpr double kScoreRatioWorthACheckpoint = 8;
// A checkpoint places the patched pages, and makes the next patches larger by restarting their
// stream. It should free several times that much.
constexpr double kMinGainPerPatchedByte = 4;

// The cost-benefit rule: the space gained for each byte moved, times the age. The pages of a young
// segment are still dying, so waiting will make it cheaper to clean.
double Score(double garbage, uint64_t age) {
  return garbage / (1 - garbage) * static_cast<double>(age + 1);
}

int StreamWithMostRoom(const SegmentTable& table) {
  const auto& heads = table.position().heads;
  const auto room = [&](Address head) { return table.geometry().Room(head); };
  return std::ranges::max_element(heads, {}, room) - heads.begin();
}

}  // namespace

CleaningChoice ChooseVictim(const SegmentTable& table, const CleaningGoal& goal,
                            uint64_t patched_bytes, int last_stream) {
  const Geometry& geometry = table.geometry();
  CleaningChoice choice{.counts = table.Count()};
  if (choice.counts.free + choice.counts.nearly_free >= goal.free_segments) return choice;

  // With hardly any room to move pages to, the largest gain comes first, whatever its age.
  const bool scarce = choice.counts.free < kMinFreeSegmentsToBeChoosy;
  const double min_gain =
      std::max<double>(geometry.cleaning_overhead(), goal.min_garbage * geometry.segment_size);
  double gain_after_checkpoint = choice.counts.awaiting_checkpoint * geometry.segment_size;
  double best = 0;
  double best_after_checkpoint = 0;
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    const SegmentId id{number};
    const Segment& segment = table[id];
    const double gain = static_cast<double>(geometry.segment_size) - segment.live_bytes;
    if (segment.use != Segment::Use::kFull || segment.in_backup ||
        segment.aside_until > table.clock() || gain < min_gain ||
        segment.written_at >= goal.older_than) {
      continue;
    }
    const uint64_t age = scarce ? 0 : table.clock() - segment.written_at;
    const double score = Score(gain / geometry.segment_size, age);
    if (table.IsNeededForReplay(id)) {
      gain_after_checkpoint += gain;
      best_after_checkpoint = std::max(best_after_checkpoint, score);
    } else if (score > best) {
      best = score;
      choice.victim = {id, std::min(segment.stream + 1, last_stream), static_cast<uint32_t>(gain)};
    }
  }
  if (choice.victim && scarce) choice.victim->stream = StreamWithMostRoom(table);
  choice.checkpoint_would_help = best_after_checkpoint > kScoreRatioWorthACheckpoint * best ||
                                 choice.counts.awaiting_checkpoint >= (choice.victim ? 2 : 1);
  const bool is_last_resort = !choice.victim && !goal.optional;
  if (gain_after_checkpoint < kMinGainPerPatchedByte * patched_bytes && !is_last_resort) {
    choice.checkpoint_would_help = false;
  }
  return choice;
}

}  // namespace alphafs
