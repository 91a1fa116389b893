#include "ftl/store/table.h"

#include <algorithm>

#include "ftl/base/bytes.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs {

Table::~Table() {
  for (const BlockRun run : layout_.runs) allocator_.Free(run);
}

absl::Status Table::Read(uint64_t offset, absl::Span<char> out) const {
  ALPHAFS_CHECK(offset <= size() && out.size() <= size() - offset);
  if (out.empty()) return absl::OkStatus();
  const uint64_t first = offset / kMapBlockPayload;
  const uint64_t end = MapBlocksFor(offset + out.size());
  const Buffer blocks((end - first) * kBlockSize);
  uint64_t index = 0;  // Of the run's first block, in the table.
  for (const BlockRun run : layout_.runs) {
    const uint64_t from = std::max(first, index);
    const uint64_t until = std::min(end, index + run.count);
    if (from < until) {
      RETURN_IF_ERROR(mirror_.Read({{run.first + from - index, until - from}, {layout_.id, from}},
                                   blocks.data() + (from - first) * kBlockSize));
    }
    index += run.count;
  }

  size_t skip = offset % kMapBlockPayload;
  for (const char* block = blocks.data(); !out.empty(); block += kBlockSize) {
    const size_t count = std::min(out.size(), kMapBlockPayload - skip);
    std::copy_n(block + std::exchange(skip, 0), count, out.data());
    out.remove_prefix(count);
  }
  return absl::OkStatus();
}

void Table::Scrub(MapDamage& damage) const {
  uint64_t index = 0;
  for (const BlockRun run : layout_.runs) {
    mirror_.Scrub({run, {layout_.id, index}}, damage);
    index += run.count;
  }
}

absl::Status Table::Append(absl::string_view bytes) {
  ALPHAFS_CHECK(bytes.empty() || size() % kMapBlockPayload == 0);
  while (!bytes.empty()) {
    const std::optional<BlockRun> run = allocator_.Allocate(MapBlocksFor(bytes.size()));
    if (!run) return Error(ENOSPC, "its segments are full");
    if (!layout_.runs.empty() && layout_.runs.back().end() == run->first) {
      layout_.runs.back().count += run->count;
    } else {
      layout_.runs.push_back(*run);
    }

    const MapBlockId id{layout_.id, size() / kMapBlockPayload};
    const Buffer blocks = Buffer::Zeros(run->count * kBlockSize);
    for (uint64_t i = 0; i < run->count; ++i) {
      const absl::string_view payload = bytes.substr(0, kMapBlockPayload);
      CopyBytes(payload, blocks.data() + i * kBlockSize);
      bytes.remove_prefix(payload.size());
      layout_.size += payload.size();
    }
    RETURN_IF_ERROR(mirror_.Write({*run, id}, blocks.data()));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
