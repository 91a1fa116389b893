// The headers, with their records, that are stored only once: neither a checkpoint nor a voucher
// has covered them yet. Not thread-safe.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>

#include "absl/strings/string_view.h"
#include "ftl/device/device.h"

namespace alphafs {

class HeaderBacklog {
 public:
  // Beyond `most_bytes` it forgets the oldest.
  explicit HeaderBacklog(size_t most_bytes) : most_bytes_(most_bytes) {}

  void Add(uint64_t sequence, uint64_t offset, bool closes_segment, absl::string_view header);
  // The headers up to `sequence` need no copy any more.
  void CoverThrough(uint64_t sequence);
  // The headers up to `sequence`, back to back; nothing if one has been forgotten.
  std::optional<std::string> CopyThrough(uint64_t sequence) const;
  // Whether a header is stored within `distance` bytes of `extent` on the device.
  bool HasHeaderNear(Extent extent, uint64_t distance) const;
  // Whether two headers that close their segments are stored within `distance` bytes of each other.
  bool HasTwoClosersWithin(uint64_t distance) const;

 private:
  struct Header {
    uint64_t sequence = 0;
    uint64_t offset = 0;
    bool closes_segment = false;
    std::string bytes;
  };

  void DropOldest();

  const size_t most_bytes_;
  std::deque<Header> headers_;
  size_t bytes_ = 0;
  std::optional<uint64_t> forgotten_;  // The newest that is neither here nor covered.
};

}  // namespace alphafs
