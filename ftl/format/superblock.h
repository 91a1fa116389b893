// The block that says what a backing file is. There are three copies, two in format 1, and any
// one is enough.
#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/device/device.h"
#include "ftl/format/geometry.h"

namespace alphafs {

// The incompatible feature bit of format 1 that says that the log or the map may hold patches. It
// is set while a volume is open for writing, and cleared when it is closed with no patched page.
inline constexpr uint64_t kPatchesFeature = 1;

// The compatible feature bit that says that the volume was made on a card. A card can fill only a
// few erase units at a time, so the cleaner writes to one stream in place of three.
inline constexpr uint64_t kOnCardFeature = 1;

using Uuid = std::array<char, 16>;
std::string FormatUuid(const Uuid& uuid);

struct Superblock {
  uint32_t version() const { return geometry.holds_map() ? 2 : 1; }

  // Feature bits. A release that does not know a bit ignores it, opens the volume only for reading,
  // or refuses the volume, respectively.
  uint64_t compatible_features = 0;
  uint64_t read_only_features = 0;
  uint64_t incompatible_features = 0;
  Uuid uuid{};
  uint64_t salt = 0;  // Seeds the bundles' checksums, so that no file's content can pass for one.
  Geometry geometry;
  int64_t created = 0;      // Seconds since 1970.
  uint64_t checkpoint = 0;  // In format 1, the newest map checkpoint known to be durable.
  std::string label;        // Not in format 1.
};

// The error for what a volume of format 1 cannot do.
absl::Status NeedsFormat2();

// EINVAL if it is too long.
absl::Status CheckLabel(absl::string_view label);

// One block.
std::string EncodeSuperblock(const Superblock& superblock);

// EMEDIUMTYPE if `block` is no superblock, EUCLEAN if it is a damaged one, and ENOTSUP if it needs
// a newer release.
absl::StatusOr<Superblock> DecodeSuperblock(absl::string_view block);

// The newer of the first two copies, or else the far one, with the errors of DecodeSuperblock if
// there is none. Sets `damaged_copies` unless it is null.
absl::StatusOr<Superblock> ReadSuperblock(Device& device, int* damaged_copies = nullptr);

// Replaces one copy after the other, so that a power cut always leaves one.
absl::Status WriteSuperblock(Device& device, const Superblock& superblock);

// Writes nothing unless a copy differs from `superblock`.
absl::Status MendSuperblocks(Device& device, const Superblock& superblock);

// Durably removes every copy of any volume's superblock.
absl::Status EraseSuperblocks(Device& device);

}  // namespace alphafs
