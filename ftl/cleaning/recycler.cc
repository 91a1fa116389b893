#include "ftl/cleaning/recycler.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxDiscardBytesAtOnce = 64 * kMiB;

// The first of `segments`, and those that directly follow it on the device.
absl::Span<const SegmentId> LeadingNeighbours(absl::Span<const SegmentId> segments) {
  const auto first = static_cast<size_t>(segments.front());
  size_t count = 1;
  while (count < segments.size() && static_cast<size_t>(segments[count]) == first + count) ++count;
  return segments.first(count);
}

}  // namespace

bool Recycler::FreeReusable() {
  const std::vector<SegmentId> withdrawn = journal_.WithdrawReusable();
  DiscardAndReturn(withdrawn);
  return !withdrawn.empty();
}

bool Recycler::DiscardSomeFree() {
  if (!discard_) return false;
  const std::vector<SegmentId> withdrawn =
      journal_.WithdrawUndiscarded(kMaxDiscardBytesAtOnce / geometry_.segment_size);
  DiscardAndReturn(withdrawn);
  return !withdrawn.empty();
}

absl::StatusOr<uint64_t> Recycler::TrimSome(Extent& range, uint64_t min_bytes) {
  const uint64_t end = range.end();
  // A run that is twice as long as asked for then has a part that is long enough in some batch.
  const uint64_t batch_bytes = std::max(kMaxDiscardBytesAtOnce, min_bytes);
  const std::vector<SegmentId> withdrawn = journal_.WithdrawUndiscarded(
      RoundUp(batch_bytes, geometry_.segment_size) / geometry_.segment_size,
      geometry_.SegmentOf(Address{RoundUp(range.offset, geometry_.segment_size)}));
  const auto end_of = [&](SegmentId id) {
    return Offset(geometry_.Start(id)) + geometry_.segment_size;
  };
  range.offset = withdrawn.empty() ? end : std::min(end, end_of(withdrawn.back()));
  range.bytes = end - range.offset;

  const size_t count =
      std::ranges::count_if(withdrawn, [&](SegmentId id) { return end_of(id) <= end; });
  journal_.ReturnSegments(absl::MakeSpan(withdrawn).subspan(count), /*discarded=*/false);
  absl::Status status;
  uint64_t trimmed = 0;
  for (auto rest = absl::MakeSpan(withdrawn).first(count); !rest.empty();) {
    const absl::Span<const SegmentId> neighbours = LeadingNeighbours(rest);
    const Extent run = ExtentOf(neighbours);
    const bool wanted = status.ok() && run.bytes >= min_bytes;
    if (wanted) status = device_.Discard(run);
    if (wanted) trimmed += run.bytes;
    journal_.ReturnSegments(neighbours, /*discarded=*/wanted && status.ok());
    rest.remove_prefix(neighbours.size());
  }
  RETURN_IF_ERROR(status);
  return trimmed;
}

Extent Recycler::ExtentOf(absl::Span<const SegmentId> neighbours) const {
  return {Offset(geometry_.Start(neighbours.front())),
          uint64_t{neighbours.size()} * geometry_.segment_size};
}

void Recycler::DiscardAndReturn(absl::Span<const SegmentId> withdrawn) {
  while (!withdrawn.empty()) {
    const absl::Span<const SegmentId> neighbours = LeadingNeighbours(withdrawn);
    journal_.ReturnSegments(neighbours, Discard(neighbours));
    withdrawn.remove_prefix(neighbours.size());
  }
}

bool Recycler::Discard(absl::Span<const SegmentId> neighbours) {
  if (!discard_) return false;
  const absl::Status status = device_.Discard(ExtentOf(neighbours));
  if (status.ok()) return true;
  discard_ = false;
  Log(Severity::kWarning, absl::StrCat("discard is turned off: ", status.message()));
  return false;
}

}  // namespace alphafs
