// Decides when a bundle is followed on the device by zeros. Part of the Sealer; not thread-safe.
//
// The first write to a block of a backing file changes the host filesystem's metadata, and the next
// flush then commits the host's journal, which costs several times what a small sync does. Small
// syncs therefore go to segments that have been written before, of which formatting provides the
// first few. Padding is for when no such segment is free: the log then writes zeros ahead of
// itself, and pays for one commit a megabyte at best.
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
    const bool small = bytes <= kSmallSyncBytes;
    small_syncs_ = small ? std::min(small_syncs_ + 1, kMinSmallSyncs) : 0;
    run_bytes_ = bytes <= kMaxPaddedBundleBytes ? run_bytes_ + bytes : 0;
  }

  bool in_run_of_small_syncs() const { return small_syncs_ == kMinSmallSyncs; }

  // How many zeros should follow `bundle`, which goes to blocks that the host has never stored.
  // `room` is the distance from its start to the end of its segment.
  size_t BytesAfter(Extent bundle, uint64_t room) {
    const bool padded_before = bundle.end() > zeros_.offset && bundle.end() <= zeros_.end();
    if (run_bytes_ < kMinSmallSyncs * kBlockSize || bundle.bytes > kMaxPaddedBundleBytes ||
        padded_before)
      return 0;
    // No more than the run has taken so far, since it may end at any time.
    zeros_ = {
        bundle.end(),
        std::min<uint64_t>({run_bytes_ + bundle.bytes, kMaxZerosAfterBundle, room}) - bundle.bytes};
    return zeros_.bytes;
  }

 private:
  static constexpr int kMinSmallSyncs = 8;
  // About the size of the host's commit. For a larger bundle the zeros would cost more than that.
  static constexpr size_t kMaxPaddedBundleBytes = 16 * kKiB;

  int small_syncs_ = 0;     // In a row.
  uint64_t run_bytes_ = 0;  // Of the latest syncs in a row that were small enough to pad.
  Extent zeros_;            // The latest padding.
};

}  // namespace alphafs
