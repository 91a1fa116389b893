// What the map of a format 2 volume costs. There are two units:
//
//   *table bytes*  an upper bound on what something takes in one copy of RocksDB's tables
//   *space*        what it takes of the device
//
// A live table byte costs five bytes of space. The map is stored twice, and each copy has room for
// its tables, for as much again while a compaction rewrites them, and for up to half as much of
// changes.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "absl/strings/string_view.h"
#include "ftl/format/geometry.h"

namespace alphafs {

// What is live in a map.
struct MapContents {
  bool operator==(const MapContents&) const = default;

  uint64_t key_bytes = 0;  // The table bytes of the filesystem's keys and of the files' records.
  uint64_t chunks = 0;     // Of the page map.
  uint64_t pages = 0;      // The entries in those.
};

class MapCost {
 public:
  static constexpr uint64_t kSpacePerTableByte = 5;

  explicit MapCost(const Geometry& geometry);

  // Table bytes.

  // A table and the copy of its tail, both in whole blocks. It leaves room for the checkpoint.
  static constexpr uint64_t kOfEmptyTable = 4 * kBlockSize;
  // For a key and its value of `bytes` together, with their share of the index and the filter.
  static constexpr uint64_t OfKey(size_t bytes) { return bytes + bytes / 8 + 16; }
  // For a live key. Files' records and inodes grow and shrink as their numbers change, which must
  // not fail on a full volume, so each counts for the most that it can come to.
  static uint64_t OfLiveKey(absl::string_view key, size_t value_bytes);
  uint64_t Of(const MapContents& contents) const;
  // The most that one more page can add: its entry, a chunk, and its file's record.
  uint64_t of_lone_page() const;
  // What a run of tables may hold besides: headers, the checkpoint and the table of segments.
  uint64_t overhead_per_run() const { return overhead_per_run_; }
  // That is in the old tables, in a checkpoint's, and in a compaction's output.
  uint64_t overhead() const { return 3 * overhead_per_run_; }
  // The least room for changes that a map with `live_bytes` has to have. It is less than the map is
  // charged for, since the cleaner makes better use of the rest.
  uint64_t RoomForChanges(uint64_t live_bytes) const { return std::max(min_room_, live_bytes / 4); }
  uint64_t min_room_for_changes() const { return min_room_; }

  // Space. Geometry::capacity sets aside what the first two give, and users pay for the rest.

  // What every map may take, with an allowance for names, inodes and attributes.
  uint64_t fixed_space() const;
  // What a whole page takes in a chunk that is full.
  uint64_t space_per_whole_page() const { return kSpacePerTableByte * of_whole_page(); }
  // What a map of `live_bytes` takes beyond those, if its pages are charged `page_charges`.
  uint64_t Charge(uint64_t live_bytes, uint64_t page_charges) const;

 private:
  uint64_t of_whole_page() const { return of_entry_ + 1; }

  uint32_t page_size_;
  uint32_t segment_size_;
  uint64_t of_entry_;
  uint64_t overhead_per_run_;
  uint64_t min_room_;
  uint64_t allowance_;
};

}  // namespace alphafs
