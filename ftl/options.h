// What the users of the translation layer choose, and what it reports to them.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string>

#include "absl/status/status.h"
#include "ftl/base/text.h"
#include "ftl/device/device.h"

namespace rocksdb {
class Env;
}

namespace alphafs {

// Where a volume is. The device and the environment have to outlive the Ftl.
struct Storage {
  Device* device = nullptr;
  // The rest is only for format 1, which keeps its map in a directory beside the device.
  std::string map_path;
  rocksdb::Env* env = nullptr;  // The host's filesystem if null.
  std::string map_name;         // For messages, if `map_path` means nothing to a user.
};

inline constexpr uint32_t kFormatVersion = 2;
inline constexpr size_t kMaxLabelBytes = 64;

struct FormatOptions {
  uint32_t page_size = 4 * kKiB;
  uint32_t segment_size = 0;  // 0 chooses one by the volume's size.
  std::string label;
  uint32_t version = kFormatVersion;  // Only tests make an older one.
  bool on_card = false;               // See kOnCardFeature.
};

using TimeSource = std::function<std::chrono::steady_clock::time_point()>;

// The most memory that the layer's parts may take. None of this is stored, and none of it binds
// recovery, so a volume can move between machines at any time.
struct FtlMemory {
  uint64_t patched_bytes = 16 * kMiB;      // At most kMaxPatchedBytes.
  uint64_t patch_window_bytes = 8 * kMiB;  // Of the patches' zstd stream; a power of two is taken.
  uint64_t chunk_cache_bytes = 24 * kMiB;  // Decoded chunks of the page map.
  // A checkpoint is due at either of these, which thus bound RocksDB's write buffer too.
  uint64_t changed_chunk_bytes = 16 * kMiB;
  uint64_t changed_key_bytes = 4 * kMiB;
  uint64_t table_cache_bytes = 8 * kMiB;  // RocksDB's blocks, with indexes and filters.
  // Bundles that wait for the device: enough to gather the next request while one is written, and
  // little for an fsync to wait on.
  uint64_t queued_bytes = 6 * kMiB;
  uint64_t idle_buffer_bytes = 12 * kMiB;  // Buffers that are kept for reuse.
  uint64_t victim_bytes = 16 * kMiB;       // The cleaner reads a larger segment in parts.
  bool huge_pages = true;                  // With them, a large buffer takes at least 2 MiB.
};

struct OpenOptions {
  // Writes nothing at all: the log is replayed into memory only.
  bool read_only = false;
  // Accepts a damaged log up to the damage, and halves that are out of step. What lies beyond is
  // lost for good unless `read_only` is set.
  bool salvage = false;
  // Without background threads callers do all the work themselves, in a repeatable order.
  bool background = true;
  // Log written between map checkpoints; 0 chooses by the volume's size.
  uint64_t checkpoint_bytes = 0;
  // Tells the age of patches, for which a checkpoint falls due too. Has to be thread-safe.
  TimeSource now = std::chrono::steady_clock::now;
  FtlMemory memory;
};

// What space is wanted for. New data stops at the capacity that df shows. Beyond that lies the
// *reserve*, and each later claim may go further into it than the one before.
enum class Claim : uint8_t {
  kNewData,
  kMappedHole,  // A hole that a program is about to fill through a shared mapping.
  kMetadata,    // A name, an inode or an extended attribute.
  kJournal,     // A database's own journal file, without which it cannot delete anything.
  kOverwrite,   // A page that exists, and needs more room than it was stored in.
  kAccepted,    // A page that the kernel has already accepted from a program.
};

// The values are stored.
enum class Codec : uint8_t { kNone = 0, kLz4 = 1, kZstd = 2 };

// Counts start when the volume is opened, except for the segments' writes, which cover its life.
struct FtlStats {
  uint64_t bundles = 0;       // Batches of pages handed in.
  uint64_t user_pages = 0;    // The pages in them.
  uint64_t user_bytes = 0;    // Their bytes, before compression.
  uint64_t stored_bytes = 0;  // Their bytes, after it.
  uint64_t device_bytes = 0;
  uint64_t device_writes = 0;
  uint64_t device_flushes = 0;
  uint64_t device_reads = 0;
  uint64_t device_read_bytes = 0;
  uint64_t discarded_bytes = 0;
  uint64_t cleaner_bytes = 0;  // The part of `device_bytes` that moved live pages.
  uint64_t cleaned_segments = 0;
  uint64_t damaged_pages = 0;  // Times that a page failed its checksum.
  uint64_t checkpoints = 0;
  uint64_t map_bytes_written = 0;
  uint64_t map_space_bytes = 0;    // Of the segments that the map has; 0 for format 1.
  uint64_t mended_map_blocks = 0;  // Bad copies that were replaced by the good one.
  uint64_t lifetime_bytes = 0;     // To the log and the map, over the volume's life.
  uint64_t patches = 0;            // The `user_pages` that were logged as patches.
  uint64_t patch_bytes = 0;        // What those take in the log.
  uint64_t placed_pages = 0;       // Patched pages that were then logged whole.
  uint64_t patched_bytes = 0;      // The memory of the patched pages that wait for that.

  uint64_t segments = 0;
  uint64_t free_segments = 0;
  uint64_t segment_writes_min = 0;
  uint64_t segment_writes_max = 0;
  uint64_t segment_writes_total = 0;

  uint64_t backing_bytes = 0;
  uint64_t capacity_bytes = 0;  // What df offers.
  uint64_t used_bytes = 0;      // What df counts as used, with dirty pages.
  uint64_t live_bytes = 0;      // What live pages take up in the log.

  bool was_clean = true;  // Whether the volume had been closed properly.
  uint64_t recovered_bundles = 0;
  double recovery_seconds = 0;
  std::string salvaged;  // What OpenOptions::salvage had to accept; empty if nothing.

  absl::Status failure;  // Why the volume has turned read-only; OK while it has not.
};

}  // namespace alphafs
