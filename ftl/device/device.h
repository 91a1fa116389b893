// The storage beneath a volume: a file, a block device or a test's simulation. Offsets, lengths and
// the addresses of buffers are all multiples of kBlockSize. A Volume owns its device, and lends it
// to the translation layer.
//
// Thread-safe. Until Flush returns, a power cut may drop, reorder or tear any earlier write. A
// block may be written any number of times, as when a bundle replaces the zeros that padded the
// log.
#pragma once

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace alphafs {

inline constexpr size_t kBlockSize = 4096;

constexpr uint64_t RoundDown(uint64_t value, uint64_t unit) { return value - value % unit; }
constexpr uint64_t RoundUp(uint64_t value, uint64_t unit) {
  return RoundDown(value + unit - 1, unit);
}

// A range of bytes on a device.
struct Extent {
  constexpr uint64_t end() const { return offset + bytes; }
  // Whether the two ranges share a byte, or fewer than `margin` bytes lie between them.
  constexpr bool Overlaps(Extent other, uint64_t margin = 0) const {
    return offset < other.end() + margin && other.offset < end() + margin;
  }

  uint64_t offset = 0;
  uint64_t bytes = 0;
};

class Device {
 public:
  virtual ~Device() = default;

  virtual uint64_t size() const = 0;

  // Fills all of `buffer`, or fails.
  virtual absl::Status Read(uint64_t offset, absl::Span<char> buffer) = 0;

  // Writes `parts` one after the other, as a single request where the device allows it.
  virtual absl::Status Write(uint64_t offset, absl::Span<const absl::string_view> parts) = 0;

  // Makes every finished write durable.
  virtual absl::Status Flush() = 0;

  // Tells the device that the bytes are no longer needed. Their contents are undefined afterwards.
  virtual absl::Status Discard(Extent extent) = 0;

  // True for a file: the first write to a block changes the metadata of the host (the filesystem
  // that holds the file), which the next flush has to commit as well.
  virtual bool first_write_is_costly() const { return false; }
};

}  // namespace alphafs
