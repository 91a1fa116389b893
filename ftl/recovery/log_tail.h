// Finds and replays the *tail*: the bundles that follow the last checkpoint. Not thread-safe.
//
// The tail ends at the first *gap*, where no head holds the next bundle. A gap is normal after a
// power cut, which may also have *torn* the last bundles by storing only some of their blocks. It
// is damage if a later bundle says that the missing one had been durable. Either way the
// tail goes on if the missing header can be replaced, from the next bundle's parity or a voucher.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "ftl/device/buffer.h"
#include "ftl/device/partial_read.h"
#include "ftl/format/bundle.h"
#include "ftl/format/checkpoint.h"

namespace alphafs {

class LogTail {
 public:
  LogTail(Device& device, const Superblock& superblock, const Checkpoint& checkpoint);

  // Finds where the tail ends: at a gap whose header cannot be replaced, or before a torn bundle.
  // It does not read the pages of bundles that are known to have been durable, so damage there
  // costs only those pages. `preview` sees every header on the way.
  void Find(const std::function<void(const Bundle&)>& preview);

  // These describe what Find found.
  bool ends_in_damage() const { return synced_ > end_.sequence; }
  // Not OK if the tail ends where it does only because a block could not be read.
  const absl::Status& read_error_at_end() const { return read_error_at_end_; }
  // Of the last bundle before the gap.
  uint64_t last_sequence() const { return end_.sequence; }
  // How many headers had to be replaced although they had been durable.
  size_t replaced_headers() const;

  // Hands over the bundles in order.
  absl::Status Replay(const std::function<absl::Status(const Bundle&)>& apply);

 private:
  // A part of the device that has been read. Each stream has one, since their bundles alternate.
  struct Window {
    Buffer buffer;
    Extent extent;
    std::vector<UnreadableBlock> unreadable;
  };
  struct Place {
    Address address{};
    int stream = 0;
  };
  struct Found {
    Place place;
    // The header and records, while the bundle is not known to have been durable. Those of the
    // other bundles are read again for the replay, since together they could be very large.
    std::string head;
  };
  struct Replacement {
    Address address{};
    std::string head;
  };

  // Blocks that cannot be read come as zeros, and set `failure`. The bytes are valid until the next
  // read for the same stream.
  absl::string_view Read(Place place, size_t bytes, absl::Status& failure);
  void Fill(Window& window, Extent extent);
  // The header and records that seem to be at `place`, or their replacement; unverified.
  absl::string_view ReadHead(Place place, absl::Status& failure);
  // Nothing unless `head` is intact and of the checkpoint's epoch.
  std::optional<Bundle> Decode(Address address, absl::string_view head) const;

  // Extends the tail for as long as there is a next bundle.
  void Follow(const std::function<void(const Bundle&)>& preview);
  // Searches for later bundles, to learn where they are and what had been durable.
  void LookBeyondGap();
  // Replaces the missing header in one of the two ways below, and returns whether it could.
  bool ReplaceNextHeader();
  std::optional<Replacement> RebuildFromParity();
  std::optional<Replacement> CopyFromVoucher();
  // Whether `head` is that of the missing bundle, and that lies at `address`.
  bool IsNext(Address address, absl::string_view head) const;
  // A bundle says that those up to `sequence` had been durable.
  void NoteSynced(uint64_t sequence);
  uint64_t SequenceOf(size_t index) const { return checkpoint_.position.sequence + index + 1; }
  void DropTornBundles();

  Device& device_;
  const Superblock& superblock_;
  const Checkpoint checkpoint_;
  std::array<Window, kStreams> windows_;
  std::vector<Found> bundles_;                   // In order, from the first after the checkpoint.
  size_t durable_bundles_ = 0;                   // How many of them are known to have been durable.
  std::map<uint64_t, Address> beyond_gap_;       // The bundles found there, by sequence number.
  std::map<uint64_t, Address> vouchers_;         // Those of them that have no records.
  std::map<Address, std::string> replacements_;  // In place of the headers at these addresses.
  std::vector<uint64_t> replaced_;               // The sequence numbers of those.
  LogPosition end_;
  uint64_t synced_ = 0;  // The highest BundleHeader::synced that has been seen.
  absl::Status read_error_at_end_;
};

}  // namespace alphafs
