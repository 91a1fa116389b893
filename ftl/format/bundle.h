// A *bundle* is the unit in which the log is written: a header, records, the Parity of the bundle
// before it, and the bytes of the records' pages.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/strings/string_view.h"
#include "ftl/format/coding.h"
#include "ftl/format/records.h"
#include "ftl/format/superblock.h"

namespace alphafs {

// Where the log stands after a bundle, and so where to look for the next.
struct LogPosition {
  uint64_t sequence = 0;                  // Counts the bundles of all streams.
  std::array<Address, kStreams> heads{};  // Where each stream's next bundle goes.
  // The next stream that fills its segment continues in this one. It is named in advance, so that
  // recovery can find the bundles beyond a damaged one.
  SegmentId spare{};

  void EncodeTo(Encoder& out) const;
  static LogPosition DecodeFrom(Decoder& in, const Geometry& geometry);
};

inline constexpr size_t kBundleHeaderSize = 88;

struct BundleHeader {
  // A random number for each mount. A bundle that one recovery left out is of an old epoch, and so
  // a later recovery cannot pick it up.
  uint64_t epoch = 0;
  uint64_t synced = 0;  // The bundles up to this sequence number were durable before this one.
  LogPosition position;
  uint32_t stream = 0;
  uint32_t payload_offset = 0;
  uint32_t bytes = 0;  // Of the whole bundle, in whole blocks.
};

struct Bundle {
  Address address{};
  BundleHeader header;
  std::vector<Record> records;
};

// Writes the header and `records` to `out`, for a bundle that will lie at `address`.
void EncodeBundle(const Superblock& volume, Address address, const BundleHeader& header,
                  absl::string_view records, char* out);

// The length of the header and records that `block` seems to start with, or 0.
size_t PeekBundle(absl::string_view block);

// Nothing, unless `bytes` start with the intact header and records of a bundle that this volume
// wrote to this very address. The pages are not looked at. The records point into `bytes`.
std::optional<Bundle> DecodeBundle(const Superblock& volume, Address address,
                                   absl::string_view bytes);

// Visits each intact bundle in `bytes`, which lie at `start`, with its offset in them. After a
// damaged one it tries block after block.
void ForEachBundle(const Superblock& volume, Address start, absl::string_view bytes,
                   absl::FunctionRef<void(size_t offset, const Bundle&)> visit);

// A voucher is a bundle without records. In place of pages it may hold copies of earlier bundles'
// headers and records. Returns those in `bytes`, which are the whole of `voucher`, unverified.
std::vector<absl::string_view> CopiedHeaders(const Bundle& voucher, absl::string_view bytes);

}  // namespace alphafs
