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

absl::Status ReadsDifferently() {
  return Error(EIO, "the log reads differently from one time to the next");
}

}  // namespace

LogTail::LogTail(Device& device, const Superblock& superblock, const Checkpoint& checkpoint)
    : device_(device),
      superblock_(superblock),
      checkpoint_(checkpoint),
      end_(checkpoint.position) {}

void LogTail::Fill(Window& window, Extent extent) {
  if (window.buffer.size() < extent.bytes) window.buffer = Buffer(extent.bytes);
  window.extent = extent;
  // Most of a window is read in passing, and a bad sector there must not cost the volume.
  window.unreadable =
      ReadWhatIsReadable(device_, extent.offset, window.buffer.span().first(extent.bytes));
}

absl::string_view LogTail::Read(Place place, size_t bytes, absl::Status& failure) {
  Window& window = windows_[place.stream];
  const uint64_t offset = Offset(place.address);
  if (offset < window.extent.offset ||
      offset + bytes > window.extent.offset + window.extent.bytes) {
    const bool close_by = offset - window.extent.offset < window.extent.bytes + kShortReadBytes;
    const size_t wanted = std::max(bytes, close_by ? kLongReadBytes : kShortReadBytes);
    Fill(window,
         {offset, std::min(superblock_.geometry.Room(place.address), RoundUp(wanted, kBlockSize))});
  }
  failure.Update(FailureWithin(window.unreadable, {offset, bytes}));
  return window.buffer.view().substr(offset - window.extent.offset, bytes);
}

std::optional<Bundle> LogTail::ReadBundle(Place place, absl::Status& failure) {
  if (const auto copy = copies_.find(place.address); copy != copies_.end()) {
    return DecodeBundle(superblock_, place.address, copy->second);
  }
  const size_t length = PeekBundle(Read(place, kBlockSize, failure));
  if (length == 0 || length > superblock_.geometry.Room(place.address)) return std::nullopt;
  std::optional<Bundle> bundle =
      DecodeBundle(superblock_, place.address, Read(place, length, failure));
  if (bundle && bundle->header.epoch != checkpoint_.epoch) bundle.reset();
  return bundle;
}

void LogTail::Find(const std::function<void(const Bundle&)>& preview) {
  if (checkpoint_.closed) return;
  for (bool more = true; more;) {
    Follow(preview);
    if (ReplaceNextHeader()) continue;
    LookBeyondGap();
    more = ReplaceNextHeader();
  }
  DropTornBundles();
}

void LogTail::Follow(const std::function<void(const Bundle&)>& preview) {
  for (int stream = 0; stream < kStreams;) {
    const Place place{end_.heads[stream], stream};
    const std::optional<Bundle> bundle = ReadBundle(place, doubt_);
    if (!bundle || bundle->header.position.sequence != end_.sequence + 1) {
      ++stream;
      continue;
    }
    preview(*bundle);
    bundles_.push_back(place);
    end_ = bundle->header.position;
    synced_ = std::max(synced_, bundle->header.synced);
    doubt_ = absl::OkStatus();
    stream = 0;
  }
}

// Whatever followed the missing bundle lies after one of the heads, or in the spare segment, or
// wherever the bundles found there point to.
void LogTail::LookBeyondGap() {
  const Geometry& geometry = superblock_.geometry;
  absl::flat_hash_set<SegmentId> seen;
  std::vector<Address> starts;
  // Segments are not met in the order of their bundles, so later ones are searched from the start.
  const auto add_starts = [&](const LogPosition& position) {
    for (const Address head : position.heads) {
      const SegmentId segment = geometry.SegmentOf(head);
      if (!seen.insert(segment).second) continue;
      starts.push_back(position.sequence == end_.sequence ? head : geometry.Start(segment));
    }
    if (seen.insert(position.spare).second) starts.push_back(geometry.Start(position.spare));
  };
  for (add_starts(end_); !starts.empty();) {
    const Address start = starts.back();
    starts.pop_back();
    const uint64_t room = geometry.Room(start);
    absl::Status ignored;  // Nearly all of this is free space.
    Read({start}, room, ignored);
    for (uint64_t offset = 0; offset < room; offset += kBlockSize) {
      const std::optional<Bundle> bundle = ReadBundle({start + offset}, ignored);
      if (!bundle || bundle->header.position.sequence <= end_.sequence) continue;
      synced_ = std::max(synced_, bundle->header.synced);
      if (bundle->records.empty()) vouchers_[bundle->header.position.sequence] = bundle->address;
      add_starts(bundle->header.position);
    }
  }
}

bool LogTail::ReplaceNextHeader() {
  const uint64_t wanted = end_.sequence + 1;
  for (auto it = vouchers_.upper_bound(wanted); it != vouchers_.end(); ++it) {
    const Place place{it->second};
    absl::Status ignored;  // Each copy has its checksum.
    const std::optional<Bundle> voucher = ReadBundle(place, ignored);
    if (!voucher || voucher->header.synced < wanted) continue;
    for (const absl::string_view copy :
         CopiedHeaders(*voucher, Read(place, voucher->header.bytes, ignored))) {
      for (const Address head : end_.heads) {
        const std::optional<Bundle> bundle = DecodeBundle(superblock_, head, copy);
        if (bundle && bundle->header.epoch == checkpoint_.epoch &&
            bundle->header.position.sequence == wanted) {
          return copies_.emplace(head, copy).second;
        }
      }
    }
  }
  return false;
}

void LogTail::DropTornBundles() {
  const uint64_t first = checkpoint_.position.sequence;
  for (size_t i = std::max(synced_, first) - first; i < bundles_.size(); ++i) {
    absl::Status failure;
    const std::optional<Bundle> head = ReadBundle(bundles_[i], failure);
    if (!head) {
      failure.Update(ReadsDifferently());
    } else if (PagesAreIntact(*head, Read(bundles_[i], head->header.bytes, failure))) {
      continue;
    }
    doubt_.Update(failure);
    return bundles_.resize(i);
  }
}

absl::Status LogTail::Replay(const std::function<absl::Status(const Bundle&)>& apply) {
  for (const Place place : bundles_) {
    absl::Status failure;
    const std::optional<Bundle> bundle = ReadBundle(place, failure);
    if (!bundle) return failure.ok() ? ReadsDifferently() : failure;
    RETURN_IF_ERROR(apply(*bundle));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
