#include "ftl/log/header_backlog.h"

#include <algorithm>
#include <vector>

namespace alphafs {
namespace {

constexpr size_t kMaxBacklogBytes = 512 * kKiB;

}  // namespace

HeaderBacklog::HeaderBacklog(const Geometry& geometry)
    : geometry_(geometry),
      max_bytes_(std::min<size_t>(kMaxBacklogBytes, geometry.segment_size / 2)) {}

void HeaderBacklog::Add(uint64_t sequence, Address address, bool closes_segment,
                        absl::string_view header) {
  headers_.push_back({sequence, Offset(address), closes_segment, std::string(header)});
  bytes_ += header.size();
  while (bytes_ > max_bytes_) {
    forgotten_ = headers_.front().sequence;
    DropOldest();
  }
}

void HeaderBacklog::CoverThrough(uint64_t sequence) {
  if (forgotten_ <= sequence) forgotten_.reset();
  while (!headers_.empty() && headers_.front().sequence <= sequence) DropOldest();
}

std::optional<std::string> HeaderBacklog::CopyThrough(uint64_t sequence) const {
  if (forgotten_) return std::nullopt;
  std::string copies;
  for (const Header& header : headers_) {
    if (header.sequence <= sequence) copies += header.bytes;
  }
  return copies;
}

std::optional<int> HeaderBacklog::StreamForVoucher(const LogPosition& position,
                                                   uint64_t bytes) const {
  // A header that closes a segment names the next spare. Recovery finds its way to the voucher if
  // one such header is lost, but not if two are.
  if (HasTwoClosingHeadersNear()) return std::nullopt;
  // A voucher that does not fit the rest of its stream's segment goes to the start of the spare.
  const bool spare_is_clear = !HasHeaderNear({Offset(geometry_.Start(position.spare)), bytes});
  for (int stream = 0; stream < kStreams; ++stream) {
    const Address head = position.heads[stream];
    if (HasHeaderNear({Offset(head), bytes})) continue;
    if (bytes <= geometry_.Room(head) || spare_is_clear) return stream;
  }
  return std::nullopt;
}

bool HeaderBacklog::HasHeaderNear(Extent extent) const {
  return std::ranges::any_of(headers_, [&](const Header& header) {
    return header.extent().Overlaps(extent, VoucherDistance(geometry_));
  });
}

bool HeaderBacklog::HasTwoClosingHeadersNear() const {
  std::vector<Extent> closing;
  for (const Header& header : headers_) {
    if (header.closes_segment) closing.push_back(header.extent());
  }
  std::ranges::sort(closing, {}, &Extent::offset);
  const auto are_near = [&](Extent first, Extent second) {
    return first.Overlaps(second, VoucherDistance(geometry_));
  };
  return std::ranges::adjacent_find(closing, are_near) != closing.end();
}

void HeaderBacklog::DropOldest() {
  bytes_ -= headers_.front().bytes.size();
  headers_.pop_front();
}

}  // namespace alphafs
