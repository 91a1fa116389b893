// Remembers the bundles' headers, with their records, that are stored only once because neither a
// checkpoint nor a voucher covers them yet. The next voucher holds copies of them. Part of the
// Sealer; not thread-safe.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>

#include "absl/strings/string_view.h"
#include "ftl/device/device.h"
#include "ftl/format/bundle.h"

namespace alphafs {

// The least distance on the device between a voucher and the headers that it holds copies of.
// Damage comes in runs of blocks, and one run must not destroy both a header and its copy.
inline uint64_t VoucherDistance(const Geometry& geometry) { return geometry.segment_size / 8; }

class HeaderBacklog {
 public:
  explicit HeaderBacklog(const Geometry& geometry);

  // The backlog is bounded, and forgets the oldest headers when it is full.
  void Add(uint64_t sequence, Address address, bool closes_segment, absl::string_view header);
  // Drops the headers up to `sequence`, which a checkpoint or a voucher now covers.
  void CoverThrough(uint64_t sequence);

  // The headers up to `sequence`, back to back; nothing if one of them has been forgotten.
  std::optional<std::string> CopyThrough(uint64_t sequence) const;
  // A stream in which a voucher of `bytes` would be far enough from all the headers, if any.
  std::optional<int> StreamForVoucher(const LogPosition& position, uint64_t bytes) const;

 private:
  struct Header {
    uint64_t sequence = 0;
    uint64_t offset = 0;
    bool closes_segment = false;
    std::string bytes;

    Extent extent() const { return {offset, bytes.size()}; }
  };

  bool HasHeaderNear(Extent extent) const;
  // Whether two bundles that each close a segment have their headers near each other.
  bool HasTwoClosingHeadersNear() const;
  void DropOldest();

  const Geometry geometry_;
  const size_t max_bytes_;
  std::deque<Header> headers_;
  size_t bytes_ = 0;
  std::optional<uint64_t> forgotten_;  // The newest header that is neither here nor covered.
};

}  // namespace alphafs
