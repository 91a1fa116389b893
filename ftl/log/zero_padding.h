// Decides when a bundle is followed on the device by zeros. Part of the Sealer; not thread-safe.
//
// The first write to a block of a backing file changes the host filesystem's metadata, and the next
// flush then commits the host's journal, which costs more than a small write does. During a run of
// small syncs the log therefore writes zeros ahead of itself, and pays for one commit a megabyte.
#pragma once

#include <algorithm>
#include <cstdint>

#include "ftl/device/device.h"
#include "ftl/log/log_writer.h"

namespace alphafs {

// A sync is *small* if users have logged no more than this since the one before.
inline constexpr size_t kSmallSyncBytes = 256 * kKiB;

class ZeroPadding {
 public:
  // `bytes` is what users have logged since the last sync.
  void NoteSync(uint64_t bytes) {
    if (bytes == 0) return;
    small_syncs_ = bytes <= kSmallSyncBytes ? std::min(small_syncs_ + 1, kMinSmallSyncs) : 0;
  }

  // How many zeros should follow `bundle`, which goes to blocks that the host has never stored.
  // `room` is the distance from its start to the end of its segment.
  size_t BytesAfter(Extent bundle, uint64_t room) {
    const bool padded_before = bundle.end() > zeros_.offset && bundle.end() <= zeros_.end();
    if (small_syncs_ < kMinSmallSyncs || bundle.bytes > kSmallSyncBytes || padded_before) return 0;
    zeros_ = {bundle.end(), std::min<uint64_t>(kMaxZerosAfterBundle, room) - bundle.bytes};
    return zeros_.bytes;
  }

 private:
  static constexpr int kMinSmallSyncs = 8;

  int small_syncs_ = 0;  // In a row.
  Extent zeros_;         // The latest padding.
};

}  // namespace alphafs
