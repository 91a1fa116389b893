#include "ftl/recovery/log_tail.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "ftl/format/page_codec.h"
#include "ftl/format/parity.h"

namespace alphafs {
namespace {

// A long read fetches many small bundles at once. A short one suits large bundles, of which only
// the header and the records are wanted.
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

void LogTail::Fill(Window& window, Extent extent) {
  if (window.buffer.size() < extent.bytes) window.buffer = Buffer(extent.bytes);
  window.extent = extent;
  // Most of a window is not needed, and a bad sector there must not get the volume refused.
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

absl::string_view LogTail::ReadHead(Place place, absl::Status& failure) {
  if (const auto it = replacements_.find(place.address); it != replacements_.end())
    return it->second;
  const size_t length = PeekBundle(Read(place, kBlockSize, failure));
  if (length == 0 || length > superblock_.geometry.Room(place.address)) return {};
  return Read(place, length, failure);
}

std::optional<Bundle> LogTail::Decode(Address address, absl::string_view head) const {
  std::optional<Bundle> bundle = DecodeBundle(superblock_, address, head);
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
    const absl::string_view head = ReadHead(place, read_error_at_end_);
    const std::optional<Bundle> bundle = Decode(place.address, head);
    if (!bundle || bundle->header.position.sequence != end_.sequence + 1) {
      ++stream;
      continue;
    }
    preview(*bundle);
    bundles_.push_back({place, std::string(head)});
    end_ = bundle->header.position;
    NoteSynced(bundle->header.synced);
    read_error_at_end_ = absl::OkStatus();
    stream = 0;
  }
}

// The bundles that followed the missing one lie after one of the heads, in the spare segment, or in
// the segments that the bundles found there point to.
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
      const Address address = start + offset;
      const std::optional<Bundle> bundle = Decode(address, ReadHead({address}, ignored));
      if (!bundle || bundle->header.position.sequence <= end_.sequence) continue;
      NoteSynced(bundle->header.synced);
      beyond_gap_[bundle->header.position.sequence] = address;
      if (bundle->records.empty()) vouchers_[bundle->header.position.sequence] = address;
      add_starts(bundle->header.position);
    }
  }
}

bool LogTail::IsNext(Address address, absl::string_view head) const {
  const std::optional<Bundle> bundle = Decode(address, head);
  return bundle && bundle->header.position.sequence == end_.sequence + 1;
}

bool LogTail::ReplaceNextHeader() {
  std::optional<Replacement> found = RebuildFromParity();
  if (!found) found = CopyFromVoucher();
  if (!found || !replacements_.emplace(found->address, std::move(found->head)).second) return false;
  replaced_.push_back(end_.sequence + 1);
  return true;
}

// This does not ask whether the bundle had been durable, which nothing tells of the empty one just
// before a last small sync. If it was only torn, DropTornBundles still looks at its pages.
std::optional<LogTail::Replacement> LogTail::RebuildFromParity() {
  const auto after_gap = beyond_gap_.find(end_.sequence + 2);
  if (after_gap == beyond_gap_.end()) return std::nullopt;
  const Place place{after_gap->second};
  absl::Status ignored;  // The outcome has its checksum.
  const std::optional<Bundle> carrier = Decode(place.address, ReadHead(place, ignored));
  if (!carrier) return std::nullopt;
  const std::optional<Parity> parity =
      Parity::In(*carrier, Read(place, carrier->header.payload_offset, ignored));
  if (!parity) return std::nullopt;

  for (int stream = 0; stream < kStreams; ++stream) {
    const Address address = end_.heads[stream];
    if (parity->head_bytes() > superblock_.geometry.Room(address)) continue;
    std::optional<std::string> head =
        parity->Rebuild(Read({address, stream}, parity->head_bytes(), ignored),
                        [&](absl::string_view candidate) { return IsNext(address, candidate); });
    if (head) return Replacement{address, *std::move(head)};
  }
  return std::nullopt;
}

std::optional<LogTail::Replacement> LogTail::CopyFromVoucher() {
  const uint64_t wanted = end_.sequence + 1;
  for (auto it = vouchers_.upper_bound(wanted); it != vouchers_.end(); ++it) {
    const Place place{it->second};
    absl::Status ignored;  // Each copy has its checksum.
    const std::optional<Bundle> voucher = Decode(place.address, ReadHead(place, ignored));
    if (!voucher || voucher->header.synced < wanted) continue;
    for (const absl::string_view copy :
         CopiedHeaders(*voucher, Read(place, voucher->header.bytes, ignored))) {
      for (const Address head : end_.heads) {
        if (IsNext(head, copy)) return Replacement{head, std::string(copy)};
      }
    }
  }
  return std::nullopt;
}

size_t LogTail::replaced_headers() const {
  return std::ranges::count_if(replaced_, [&](uint64_t sequence) { return sequence <= synced_; });
}

void LogTail::NoteSynced(uint64_t sequence) {
  synced_ = std::max(synced_, sequence);
  while (durable_bundles_ < bundles_.size() && SequenceOf(durable_bundles_) <= synced_) {
    std::string().swap(bundles_[durable_bundles_++].head);
  }
}

void LogTail::DropTornBundles() {
  for (size_t i = durable_bundles_; i < bundles_.size(); ++i) {
    const auto& [place, head] = bundles_[i];
    const std::optional<Bundle> bundle = Decode(place.address, head);
    ALPHAFS_CHECK(bundle.has_value());  // Follow decoded these very bytes.
    absl::Status failure;
    if (PagesAreIntact(*bundle, Read(place, bundle->header.bytes, failure))) continue;
    read_error_at_end_.Update(failure);
    bundles_.resize(i);
    return;
  }
}

absl::Status LogTail::Replay(const std::function<absl::Status(const Bundle&)>& apply) {
  for (size_t i = 0; i < bundles_.size(); ++i) {
    const auto& [place, head] = bundles_[i];
    absl::Status failure;
    const std::optional<Bundle> bundle =
        Decode(place.address, head.empty() ? ReadHead(place, failure) : head);
    if (!bundle || bundle->header.position.sequence != SequenceOf(i)) {
      RETURN_IF_ERROR(failure);
      return Error(EIO, "the log reads differently from one time to the next");
    }
    RETURN_IF_ERROR(apply(*bundle));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
