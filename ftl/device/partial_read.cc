#include "ftl/device/partial_read.h"

#include <algorithm>
#include <utility>

namespace alphafs {

std::vector<UnreadableBlock> ReadWhatIsReadable(Device& device, uint64_t offset,
                                                absl::Span<char> buffer) {
  std::vector<UnreadableBlock> unreadable;
  if (device.Read(offset, buffer).ok()) return unreadable;
  for (uint64_t done = 0; done < buffer.size(); done += kBlockSize) {
    const absl::Span<char> block = buffer.subspan(done, kBlockSize);
    absl::Status status = device.Read(offset + done, block);
    if (status.ok()) continue;
    std::ranges::fill(block, '\0');
    unreadable.push_back({offset + done, std::move(status)});
  }
  return unreadable;
}

absl::Status FailureWithin(absl::Span<const UnreadableBlock> blocks, Extent extent) {
  const auto* const first = std::ranges::lower_bound(blocks, RoundDown(extent.offset, kBlockSize),
                                                     {}, &UnreadableBlock::offset);
  if (first == blocks.end() || first->offset >= extent.offset + extent.bytes) {
    return absl::OkStatus();
  }
  return first->cause;
}

}  // namespace alphafs
