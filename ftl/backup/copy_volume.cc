#include "ftl/backup/copy_volume.h"

#include <algorithm>
#include <memory>
#include <string>
#include <vector>

#include "absl/container/btree_map.h"
#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/device/partial_read.h"
#include "ftl/recovery/recovery.h"

namespace alphafs {
namespace {

constexpr size_t kTableCopyBytes = 256 * kMapBlockPayload;

// For each segment that is in use, which of its blocks are.
using BlocksInUse = absl::btree_map<SegmentId, std::vector<bool>>;

void Mark(std::vector<bool>& blocks, uint64_t from_byte, uint64_t bytes) {
  std::fill(blocks.begin() + from_byte / kBlockSize,
            blocks.begin() + RoundUp(from_byte + bytes, kBlockSize) / kBlockSize, true);
}

// Those of the live pages, and all that recovery reads.
absl::StatusOr<BlocksInUse> FindBlocksInUse(State& state) {
  const SegmentTable& segments = state.segments();
  const Geometry& geometry = segments.geometry();
  BlocksInUse in_use;
  const auto mark = [&](Address address, uint64_t bytes) {
    std::vector<bool>& blocks = in_use[geometry.SegmentOf(address)];
    blocks.resize(geometry.segment_size / kBlockSize);
    Mark(blocks, Offset(address) % geometry.segment_size, bytes);
  };
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    const SegmentId id{number};
    if (!segments.IsNeededForReplay(id)) continue;
    uint64_t bytes = geometry.segment_size;
    for (const Address head : segments.position().heads) {
      if (geometry.SegmentOf(head) == id) bytes -= geometry.Room(head);
    }
    mark(geometry.Start(id), bytes);
  }
  for (PageId next; next < kEndOfPages;) {
    ASSIGN_OR_RETURN(const std::vector<MappedPage> pages, state.pages().List(next, kEndOfPages));
    for (const auto& [page, entry] : pages) {
      if (entry.stored != 0) mark(entry.address(), entry.stored);
    }
  }
  return in_use;
}

absl::StatusOr<MapStore::File> CopyTable(const Table& table, MapStore& to) {
  const std::shared_ptr<Table> copy = to.NewTable();
  std::string bytes;
  while (copy->size() < table.size()) {
    bytes.resize(std::min<uint64_t>(kTableCopyBytes, table.size() - copy->size()));
    RETURN_IF_ERROR(Annotate(table.Read(copy->size(), absl::MakeSpan(bytes)), "the map"));
    RETURN_IF_ERROR(copy->Append(bytes));
  }
  return MapStore::File(copy);
}

// File by file, so that both copies of each block are good in the target.
absl::Status CopyMap(MapStore& from, Device& target, const Superblock& superblock) {
  ASSIGN_OR_RETURN(const auto to, MapStore::Create(target, superblock, from.pairs()));
  MapStore::Directory files = from.WithDirectory([](const auto& directory) { return directory; });
  for (auto& [name, file] : files) {
    if (const auto* table = std::get_if<std::shared_ptr<const Table>>(&file)) {
      ASSIGN_OR_RETURN(file, CopyTable(**table, *to));
    }
  }
  to->WithDirectory([&](MapStore::Directory& directory) { directory = std::move(files); });
  return to->Commit([](MapStore::Directory& /*all_is_kept*/) {});
}

// The cleaner finds a segment's pages by their bundles' headers.
void AddHeaders(const Superblock& superblock, Address start, absl::string_view contents,
                std::vector<bool>& blocks) {
  ForEachBundle(superblock, start, contents, [&](size_t offset, const Bundle& bundle) {
    const auto first = blocks.begin() + offset / kBlockSize;
    if (std::count(first, first + bundle.header.bytes / kBlockSize, true) > 0) {
      Mark(blocks, offset, PeekBundle(contents.substr(offset)));
    }
  });
}

absl::Status CopySegment(Device& source, Device& target, const Superblock& superblock,
                         Address start, std::vector<bool>& blocks, const Buffer& buffer) {
  const auto last = std::find(blocks.rbegin(), blocks.rend(), true);
  blocks.resize(blocks.rend() - last);
  const absl::Span<char> contents = buffer.span().first(blocks.size() * kBlockSize);
  const auto unreadable = ReadWhatIsReadable(source, Offset(start), contents);
  blocks.resize(superblock.geometry.segment_size / kBlockSize);
  AddHeaders(superblock, start, {contents.data(), contents.size()}, blocks);

  for (auto first = std::ranges::find(blocks, true); first != blocks.end();) {
    const auto end = std::find(first, blocks.end(), false);
    const size_t skip = (first - blocks.begin()) * kBlockSize;
    const Extent run{Offset(start) + skip, (end - first) * kBlockSize};
    RETURN_IF_ERROR(FailureWithin(unreadable, run));
    RETURN_IF_ERROR(target.Write(run.offset, {buffer.view().substr(skip, run.bytes)}));
    first = std::find(end, blocks.end(), true);
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status CopyVolume(Device& source, Device& target, const CopyHooks& hooks) {
  ASSIGN_OR_RETURN(const Superblock superblock, ReadUsableSuperblock(source, Intent::kWrite));
  const Geometry& geometry = superblock.geometry;
  if (!geometry.holds_map()) return NeedsFormat2();
  BlocksInUse in_use;
  {
    ASSIGN_OR_RETURN(const Recovered volume, Recover({.device = &source}, {.read_only = true}));
    ASSIGN_OR_RETURN(in_use, FindBlocksInUse(*volume.state));
    RETURN_IF_ERROR(CopyMap(*volume.store, target, superblock));
    hooks.done_with(Offset(geometry.Start(volume.store->pairs().front()[0])));
  }
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    const SegmentId id{number};
    if (!in_use.contains(id)) hooks.done_with(Offset(geometry.Start(id)));
  }

  const Buffer buffer(geometry.segment_size);
  uint64_t done = 0;
  for (auto& [id, blocks] : in_use) {
    hooks.progress(done++ * geometry.segment_size, in_use.size() * geometry.segment_size);
    RETURN_IF_ERROR(CopySegment(source, target, superblock, geometry.Start(id), blocks, buffer));
    hooks.done_with(Offset(geometry.Start(id)));
  }
  RETURN_IF_ERROR(target.Flush());
  return WriteSuperblock(target, superblock);
}

}  // namespace alphafs
