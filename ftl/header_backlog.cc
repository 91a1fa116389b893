#include "ftl/header_backlog.h"

#include <algorithm>
#include <vector>

namespace alphafs {

void HeaderBacklog::Add(uint64_t sequence, uint64_t offset, bool closes_segment,
                        absl::string_view header) {
  headers_.push_back({sequence, offset, closes_segment, std::string(header)});
  bytes_ += header.size();
  while (bytes_ > most_bytes_) {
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

bool HeaderBacklog::HasHeaderNear(Extent extent, uint64_t distance) const {
  return std::ranges::any_of(headers_, [&](const Header& header) {
    return header.offset < extent.offset + extent.bytes + distance &&
           extent.offset < header.offset + header.bytes.size() + distance;
  });
}

bool HeaderBacklog::HasTwoClosersWithin(uint64_t distance) const {
  std::vector<Extent> closers;
  for (const Header& header : headers_) {
    if (header.closes_segment) closers.push_back({header.offset, header.bytes.size()});
  }
  std::ranges::sort(closers, {}, &Extent::offset);
  const auto are_near = [&](Extent first, Extent second) {
    return second.offset < first.offset + first.bytes + distance;
  };
  return std::ranges::adjacent_find(closers, are_near) != closers.end();
}

void HeaderBacklog::DropOldest() {
  bytes_ -= headers_.front().bytes.size();
  headers_.pop_front();
}

}  // namespace alphafs
