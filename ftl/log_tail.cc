#include "ftl/log_tail.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"
#include "ftl/base/status.h"
#include "ftl/format/page_codec.h"

namespace alphafs {
namespace {

// Small bundles are read many at a time. Of large ones, only the records are wanted.
constexpr size_t kShortReadBytes = 16 * kKiB;
constexpr size_t kLongReadBytes = 128 * kKiB;

bool PagesAreIntact(const Bundle& bundle, absl::string_view bytes) {
  return std::ranges::all_of(bundle.records, [&](const Record& record) {
    const PageEntry& entry = record.entry;
    return entry.stored == 0 || entry.damaged != 0 ||
           VerifyPage(record.page, entry,
                      bytes.substr(entry.address() - bundle.address, entry.stored));
  });
}

}  // namespace

LogTail::LogTail(Device& device, const Superblock& superblock, const Checkpoint& checkpoint)
    : device_(device),
      superblock_(superblock),
      checkpoint_(checkpoint),
      end_(checkpoint.position) {}

absl::StatusOr<absl::string_view> LogTail::Read(Place place, size_t bytes) {
  Window& window = windows_[place.stream];
  const uint64_t offset = Offset(place.address);
  if (offset < window.extent.offset ||
      offset + bytes > window.extent.offset + window.extent.bytes) {
    const bool close_by = offset - window.extent.offset < window.extent.bytes + kShortReadBytes;
    const size_t wanted = std::max(bytes, close_by ? kLongReadBytes : kShortReadBytes);
    const size_t length =
        std::min(superblock_.geometry.Room(place.address), RoundUp(wanted, kBlockSize));
    if (window.buffer.size() < length) window.buffer = Buffer(length);
    window.extent = {};
    RETURN_IF_ERROR(device_.Read(offset, window.buffer.span().first(length)));
    window.extent = {offset, length};
  }
  return window.buffer.view().substr(offset - window.extent.offset, bytes);
}

absl::StatusOr<std::optional<Bundle>> LogTail::ReadBundle(Place place) {
  ASSIGN_OR_RETURN(const absl::string_view block, Read(place, kBlockSize));
  const size_t length = PeekBundle(block);
  if (length == 0 || length > superblock_.geometry.Room(place.address)) return std::nullopt;
  ASSIGN_OR_RETURN(const absl::string_view head, Read(place, length));
  std::optional<Bundle> bundle = DecodeBundle(superblock_, place.address, head);
  if (bundle && bundle->header.epoch != checkpoint_.epoch) bundle.reset();
  return bundle;
}

absl::Status LogTail::Find(const std::function<void(const Bundle&)>& preview) {
  if (checkpoint_.closed) return absl::OkStatus();
  for (int stream = 0; stream < kStreams;) {
    const Place place{end_.heads[stream], stream};
    ASSIGN_OR_RETURN(const std::optional<Bundle> bundle, ReadBundle(place));
    if (!bundle || bundle->header.position.sequence != end_.sequence + 1) {
      ++stream;
      continue;
    }
    preview(*bundle);
    bundles_.push_back(place);
    end_ = bundle->header.position;
    synced_ = std::max(synced_, bundle->header.synced);
    stream = 0;
  }
  return LookBeyondGap();
}

// Whatever followed the missing bundle lies after one of the heads, or in the spare segment, or
// wherever the bundles found there point to.
absl::Status LogTail::LookBeyondGap() {
  const Geometry& geometry = superblock_.geometry;
  absl::flat_hash_set<SegmentId> seen;
  std::vector<Address> starts;
  const auto add_starts = [&](const LogPosition& position) {
    for (const Address head : position.heads) {
      if (seen.insert(geometry.SegmentOf(head)).second) starts.push_back(head);
    }
    if (seen.insert(position.spare).second) starts.push_back(geometry.Start(position.spare));
  };
  for (add_starts(end_); !starts.empty() && !damaged();) {
    const Address start = starts.back();
    starts.pop_back();
    const uint64_t room = geometry.Room(start);
    RETURN_IF_ERROR(Read({start}, room).status());
    for (uint64_t offset = 0; offset < room; offset += kBlockSize) {
      ASSIGN_OR_RETURN(const std::optional<Bundle> bundle, ReadBundle({start + offset}));
      if (!bundle || bundle->header.position.sequence <= end_.sequence) continue;
      synced_ = std::max(synced_, bundle->header.synced);
      add_starts(bundle->header.position);
    }
  }
  return absl::OkStatus();
}

absl::Status LogTail::Replay(const std::function<absl::Status(const Bundle&)>& apply) {
  for (const Place place : bundles_) {
    ASSIGN_OR_RETURN(std::optional<Bundle> bundle, ReadBundle(place));
    if (bundle && bundle->header.position.sequence > synced_) {
      ASSIGN_OR_RETURN(const absl::string_view bytes, Read(place, bundle->header.bytes));
      bundle = DecodeBundle(superblock_, place.address, bytes);
      if (bundle && !PagesAreIntact(*bundle, bytes)) break;
    }
    if (!bundle) return Error(EIO, "the log reads differently from one time to the next");
    RETURN_IF_ERROR(apply(*bundle));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
