// The part of the log that follows a checkpoint. One thread uses it.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "ftl/device/buffer.h"
#include "ftl/format/bundle.h"
#include "ftl/format/checkpoint.h"

namespace alphafs {

class LogTail {
 public:
  LogTail(Device& device, const Superblock& superblock, const Checkpoint& checkpoint);

  // Follows the headers up to the first gap, and looks at what lies beyond it. `preview` sees the
  // bundles on the way, of which Replay may yet reject the last ones.
  absl::Status Find(const std::function<void(const Bundle&)>& preview);

  // Whether the gap is damage: a later bundle says that the missing one had been durable.
  bool damaged() const { return synced_ > end_.sequence; }
  uint64_t last_sequence() const { return end_.sequence; }

  // Hands over the bundles in order, and stops before one that a power cut tore. The pages of
  // bundles known to have been durable are not read, so damage there costs only those pages.
  absl::Status Replay(const std::function<absl::Status(const Bundle&)>& apply);

 private:
  struct Window {
    Buffer buffer;
    Extent extent;
  };
  struct Place {
    Address address{};
    int stream = 0;
  };

  // Valid until the next read for the same stream.
  absl::StatusOr<absl::string_view> Read(Place place, size_t bytes);
  // The bundle there, if it is of the checkpoint's epoch.
  absl::StatusOr<std::optional<Bundle>> ReadBundle(Place place);
  absl::Status LookBeyondGap();

  Device& device_;
  const Superblock& superblock_;
  const Checkpoint checkpoint_;
  std::array<Window, kStreams> windows_;
  std::vector<Place> bundles_;
  LogPosition end_;
  uint64_t synced_ = 0;
};

}  // namespace alphafs
