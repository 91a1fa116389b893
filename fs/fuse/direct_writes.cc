#include "fs/fuse/direct_writes.h"

#include <algorithm>

namespace alphafs {
namespace {

using Range = DirectWrites::Range;

// Few ranges are needed. A stale copy is gone by the time that the write(2) returns, and a file has
// one such call at a time. The requests of one call are adjacent and make one range, though reads
// can split it.
constexpr size_t kMaxRanges = 64;

std::vector<Range> Without(const std::vector<Range>& ranges, Range gap) {
  std::vector<Range> rest;
  for (const Range range : ranges) {
    if (range.start < gap.start) rest.push_back({range.start, std::min(range.end, gap.start)});
    if (range.end > gap.end) rest.push_back({std::max(range.start, gap.end), range.end});
  }
  return rest;
}

}  // namespace

void DirectWrites::NoteWrite(Range range) {
  if (!unread_.empty() && unread_.back().end == range.start) {
    unread_.back().end = range.end;
    return;
  }
  if (unread_.size() >= kMaxRanges) unread_.erase(unread_.begin(), unread_.end() - kMaxRanges / 2);
  unread_.push_back(range);
}

void DirectWrites::NoteRead(Range range) { unread_ = Without(unread_, range); }

std::vector<Range> DirectWrites::UpToDateParts(Range range) const {
  std::vector<Range> parts = {range};
  for (const Range written : unread_) parts = Without(parts, written);
  return parts;
}

}  // namespace alphafs
