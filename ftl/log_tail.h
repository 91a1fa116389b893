// The part of the log that follows a checkpoint. One thread uses it.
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
#include "ftl/format/bundle.h"
#include "ftl/format/checkpoint.h"
#include "ftl/partial_read.h"

namespace alphafs {

class LogTail {
 public:
  LogTail(Device& device, const Superblock& superblock, const Checkpoint& checkpoint);

  // Follows the headers up to the first gap, looks at what lies beyond it, and stops before a
  // bundle that a power cut tore. A header of which a voucher has a copy is no gap. The pages of
  // bundles known to have been durable are not read, so damage there costs only those pages.
  // `preview` sees every header on the way.
  void Find(const std::function<void(const Bundle&)>& preview);

  // Whether the gap is damage: a later bundle says that the missing one had been durable.
  bool damaged() const { return synced_ > end_.sequence; }
  uint64_t last_sequence() const { return end_.sequence; }
  // The headers that were damaged, and were taken from their copies.
  size_t replaced_headers() const { return copies_.size(); }
  // Not OK if the tail ends where it does only because a block could not be read.
  const absl::Status& doubt() const { return doubt_; }

  // Hands over the bundles in order.
  absl::Status Replay(const std::function<absl::Status(const Bundle&)>& apply);

 private:
  struct Window {
    Buffer buffer;
    Extent extent;
    std::vector<UnreadableBlock> unreadable;
  };
  struct Place {
    Address address{};
    int stream = 0;
  };

  // Blocks that cannot be read come as zeros, and set `failure`. Valid until the next read for the
  // same stream.
  absl::string_view Read(Place place, size_t bytes, absl::Status& failure);
  void Fill(Window& window, Extent extent);
  // The bundle there, if it is of the checkpoint's epoch.
  std::optional<Bundle> ReadBundle(Place place, absl::Status& failure);
  // Goes on from the end for as long as there is a next bundle.
  void Follow(const std::function<void(const Bundle&)>& preview);
  void LookBeyondGap();
  // Returns whether a voucher that is known has a copy of the header that follows the end.
  bool ReplaceNextHeader();
  void DropTornBundles();

  Device& device_;
  const Superblock& superblock_;
  const Checkpoint checkpoint_;
  std::array<Window, kStreams> windows_;
  std::vector<Place> bundles_;
  std::map<uint64_t, Address> vouchers_;   // Those beyond a gap, by sequence number.
  std::map<Address, std::string> copies_;  // In place of the headers at these addresses.
  LogPosition end_;
  uint64_t synced_ = 0;
  absl::Status doubt_;
};

}  // namespace alphafs
