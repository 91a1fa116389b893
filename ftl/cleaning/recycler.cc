#include "ftl/cleaning/recycler.h"

#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"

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

void Recycler::DiscardAndReturn(absl::Span<const SegmentId> withdrawn) {
  while (!withdrawn.empty()) {
    const absl::Span<const SegmentId> neighbours = LeadingNeighbours(withdrawn);
    journal_.ReturnSegments(neighbours, Discard(neighbours));
    withdrawn.remove_prefix(neighbours.size());
  }
}

bool Recycler::Discard(absl::Span<const SegmentId> neighbours) {
  if (!discard_) return false;
  const absl::Status status = device_.Discard(
      {Offset(geometry_.Start(neighbours.front())), neighbours.size() * geometry_.segment_size});
  if (status.ok()) return true;
  discard_ = false;
  Log(Severity::kWarning, absl::StrCat("discard is turned off: ", status.message()));
  return false;
}

}  // namespace alphafs
