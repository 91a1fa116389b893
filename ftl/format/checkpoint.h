// The record in the map that says up to which bundle the map reflects the log.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "ftl/format/bundle.h"
#include "ftl/format/superblock.h"

namespace alphafs {

struct Checkpoint {
  uint64_t number = 0;
  uint64_t epoch = 0;   // Of every bundle that follows the checkpoint.
  bool closed = false;  // The volume was closed, so no bundle follows.
  LogPosition position;
  uint64_t charged_bytes = 0;
  // Written to the log and the map over the volume's life. The first release did not store it.
  std::optional<uint64_t> lifetime_bytes;
  MapContents contents;  // Not in format 1.
  // How many patched pages the map holds, if that is known. Not in format 1 either.
  std::optional<uint64_t> saved_patches;
};

std::string EncodeCheckpoint(const Superblock& volume, const Checkpoint& checkpoint);

// Fails also for the checkpoint of another volume.
absl::StatusOr<Checkpoint> DecodeCheckpoint(const Superblock& volume, absl::string_view bytes);

}  // namespace alphafs
